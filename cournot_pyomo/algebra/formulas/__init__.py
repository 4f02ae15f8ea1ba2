"""The arithmetic behind a formula: parsing, tracing, evaluating and differentiating it."""
