"""The posterior of `model.mixture`, on a grid: one answer, averaged over how studies go missing."""
