package sketch

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// The stored form is a magic word, a version, numbers as signed varints, and a
// CRC-32 of all that. A zero is followed by the number of further zeros, so an
// empty level takes a few bytes. The hash functions and the layout of the
// counters belong to the version.
const (
	sketchMagic   = "PGHS"
	columnMagic   = "PGHC"
	formatVersion = 1
)

var errDamaged = errors.New("the sketch is damaged or cut short: build it again")

func encode(magic string, header []int64, s *Sketch) []byte {
	data := append([]byte(magic), formatVersion)
	for _, n := range append(header, int64(s.options.Bits), int64(s.options.Bytes), int64(s.options.Seed)) {
		data = binary.AppendVarint(data, n)
	}
	for i := 0; i < len(s.counters); i++ {
		data = binary.AppendVarint(data, s.counters[i])
		if s.counters[i] == 0 {
			first := i
			for i+1 < len(s.counters) && s.counters[i+1] == 0 {
				i++
			}
			data = binary.AppendVarint(data, int64(i-first))
		}
	}
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// numberReader reads varints, and remembers if one was missing.
type numberReader struct {
	data   []byte
	failed bool
}

func (r *numberReader) next() int64 {
	n, size := binary.Varint(r.data)
	if size <= 0 {
		r.failed = true
		return 0
	}
	r.data = r.data[size:]
	return n
}

// parse is the inverse of encode. It fills header.
func parse(magic string, header []int64, data []byte) (*Sketch, error) {
	if !bytes.HasPrefix(data, []byte(magic)) {
		return nil, fmt.Errorf("not a sketch of this type: it does not start with %q", magic)
	}
	end := len(data) - crc32.Size
	if end <= len(magic) {
		return nil, errDamaged
	}
	if version := data[len(magic)]; version != formatVersion {
		return nil, fmt.Errorf("the sketch has format version %d and this pghisto reads %d: use the release that wrote it", version, formatVersion)
	}
	if crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, errDamaged
	}
	r := numberReader{data: data[len(magic)+1 : end]}
	for i := range header {
		header[i] = r.next()
	}
	s, err := New(Options{Bits: int(r.next()), Bytes: int(r.next()), Seed: uint64(r.next())})
	if err != nil {
		return nil, errDamaged
	}
	for i := 0; i < len(s.counters) && !r.failed; i++ {
		s.counters[i] = r.next()
		if s.counters[i] == 0 {
			zeros := r.next()
			if zeros < 0 || zeros >= int64(len(s.counters)-i) {
				return nil, errDamaged
			}
			i += int(zeros)
		}
	}
	if r.failed || len(r.data) > 0 {
		return nil, errDamaged
	}
	return s, nil
}

// MarshalBinary returns the stored form. Equal sketches have equal forms.
func (s *Sketch) MarshalBinary() ([]byte, error) { return encode(sketchMagic, nil, s), nil }

// UnmarshalBinary replaces s with a stored sketch. After an error s is as it was.
func (s *Sketch) UnmarshalBinary(data []byte) error {
	stored, err := parse(sketchMagic, nil, data)
	if err == nil {
		*s = *stored
	}
	return err
}
