package sampling

import (
	"math/bits"
	"sync/atomic"
)

const (
	slotBytes = 16 + 4 + 4
	// An arena gets one byte in arenaShare, because each value in it is copied
	// several times over when the server is asked to order them.
	arenaShare                  = 6
	smallestArena, largestArena = 64 << 10, 512 << 20
	// Each column is sure of one part in reservedShare of an equal share. The rest goes to those that need it.
	reservedShare = 4
)

// room is how large a tally may grow.
type room struct {
	maxSlots, maxValues, maxArena int
	// spare, unless nil, is where more comes from.
	spare *spareMemory
}

func newRoom(hashed bool, bytes int64, maxValues int) room {
	r := room{maxValues: maxValues}
	if hashed {
		r.maxArena = arenaOf(bytes)
		bytes -= bytes / arenaShare
	}
	r.maxSlots = 1 << (bits.Len64(uint64(max(bytes/slotBytes, firstSlots))) - 1)
	return r
}

func arenaOf(bytes int64) int { return int(min(max(bytes/arenaShare, smallestArena), largestArena)) }

func (r *room) maxUsed() int { return min(int(maxLoad*float64(r.maxSlots)), r.maxValues) }

// widenSlots doubles the room for values, and reports whether it could.
func (r *room) widenSlots() bool {
	if r.maxUsed() == r.maxValues || !r.spare.take(r.maxSlots*slotBytes) {
		return false
	}
	r.maxSlots *= 2
	return true
}

// widenArena is [room.widenSlots] for the values' bytes.
func (r *room) widenArena() bool {
	if r.spare == nil || 2*r.maxArena > r.spare.maxArena || !r.spare.take(r.maxArena) {
		return false
	}
	r.maxArena *= 2
	return true
}

// spareMemory is what the tallies of one table share. Most columns have few values, and leave it to the others.
type spareMemory struct {
	bytes atomic.Int64
	// maxArena is what one column may have, however much is left.
	maxArena int
}

// newSpareMemory returns what is left of so many bytes once each column has its reserved part.
func newSpareMemory(bytes int64) *spareMemory {
	s := &spareMemory{maxArena: arenaOf(bytes)}
	s.bytes.Store(bytes - bytes/reservedShare)
	return s
}

func (s *spareMemory) take(bytes int) bool {
	if s == nil {
		return false
	}
	if s.bytes.Add(-int64(bytes)) >= 0 {
		return true
	}
	s.bytes.Add(int64(bytes))
	return false
}
