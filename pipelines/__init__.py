"""Whole jobs and their settings."""
