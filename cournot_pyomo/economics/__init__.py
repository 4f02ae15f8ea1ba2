"""What the game means at a point, on arrays: prices, costs, capacities and surplus."""
