"""The outcomes of a file, however it lays them out."""
