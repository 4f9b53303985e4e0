"""Runs the recipes of the manual, from the text of its pages."""
