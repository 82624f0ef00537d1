"""The data of a fit: reading them, the periods that they cover, and their observation models."""
