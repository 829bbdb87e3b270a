"""What an averaged posterior knows beyond its headline, most of it from draws."""
