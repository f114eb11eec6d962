"""What a trained model is: its architecture, spec, card and weights."""
