"""From a case or a model to a judged answer."""
