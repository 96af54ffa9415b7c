"""Grinding."""
