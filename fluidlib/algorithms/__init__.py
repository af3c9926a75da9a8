"""What the papers print, untuned. ``table`` lists them."""
