"""Recordings that are tables: delimited text, workbooks, and folders of them."""
