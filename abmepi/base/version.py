"""The version of abmepi."""

VERSION = "0.2.0"
