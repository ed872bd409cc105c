package mcvlist

import "github.com/pghisto/pghisto/histogram"

var Afford = MaxItems
func affordableItems(j *histogram.Joint) int { return Afford }
