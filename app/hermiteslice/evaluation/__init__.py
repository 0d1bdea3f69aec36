"""Ranking interpolation methods on a scan, by predicting slices that were held out of it."""
