"""Reading the runs that another program made."""
