"""From a maximum to its intervals, tests and tipping point."""
