"""The speed suite's cases, tools and measuring apparatus. See ../README.md."""
