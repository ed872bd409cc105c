package model

import "github.com/pghisto/pghisto/histogram"

// Expand lays h out as a distribution: heavy values as they are, and each bucket as evenly spaced entries.
func Expand(h *histogram.Histogram) *histogram.Distribution { return &expand(h, true).Distribution }
