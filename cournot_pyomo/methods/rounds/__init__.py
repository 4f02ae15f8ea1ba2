"""What the best-response methods share: their options, the firms' answers, and the loop that repeats them."""
