"""From a grid to the layouts that it may have. Nothing here reads a study."""
