"""Foundations that every method builds on: arrays, threads, views, neighbours and graphs."""
