"""The economics: a game of arrays, the features that it is made of, and the model that they state together."""
