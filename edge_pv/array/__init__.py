"""What is known of the array: its output under a clear sky, and whether it is running freely.

`tracker.py` ties the parts together. docs/array.md describes the method.
"""
