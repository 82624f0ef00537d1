"""A comparison as rows of text and as a page of HTML."""
