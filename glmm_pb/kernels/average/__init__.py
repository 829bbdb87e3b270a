"""The tables behind the averaged answer."""
