"""The version of abmepi."""

VERSION = "0.3.0"
