"""The games that a scenario tree is measured against."""
