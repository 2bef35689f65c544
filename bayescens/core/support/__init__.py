"""Errors, checks, progress, parallel runs and the other plumbing."""
