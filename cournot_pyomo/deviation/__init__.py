"""What a firm can gain by changing its own choices alone, worked out from payoffs and never from the conditions."""
