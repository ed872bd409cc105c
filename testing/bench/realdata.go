package main

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/histogram"
)

// columnName names a column of the real data.
type columnName struct{ table, column string }

func (c columnName) String() string { return c.table + "." + c.column }

// standardColumns are the columns over which accuracy figures are pooled.
var standardColumns = []columnName{
	{"flights", "delay"}, {"flights", "distance"}, {"flights", "departed"}, {"flights", "origin"},
	{"posts", "viewcount"}, {"posts", "owneruserid"}, {"posts", "creationdate"}, {"users", "reputation"},
}

// realCSV returns a real table as CSV with a header line.
func realCSV(table string) ([]byte, error) {
	path, err := dataFile(table + ".csv.xz")
	if err != nil {
		return nil, err
	}
	text, err := exec.Command("xz", "-dc", path).Output()
	if err != nil {
		return nil, fmt.Errorf("unpacking %s with xz: %w", path, err)
	}
	return text, nil
}

// realCounts keeps each table's counts of field texts by column, since reading takes seconds.
var realCounts = map[string]map[string]map[string]float64{}

func countFields(table string) (map[string]map[string]float64, error) {
	text, err := realCSV(table)
	if err != nil {
		return nil, err
	}
	reader := csv.NewReader(bytes.NewReader(text))
	header, err := reader.Read()
	if err != nil {
		return nil, err
	}
	byName, counts := map[string]map[string]float64{}, make([]map[string]float64, len(header))
	for i, name := range header {
		counts[i] = map[string]float64{}
		byName[strings.ToLower(name)] = counts[i]
	}
	reader.ReuseRecord = true
	for {
		record, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return byName, nil
		} else if err != nil {
			return nil, err
		}
		for i, field := range record {
			counts[i][field]++
		}
	}
}

// realColumn returns the exact distribution of a column of the real data, without a server.
func realColumn(table, column string) (*histogram.Distribution, error) {
	if realCounts[table] == nil {
		counts, err := countFields(table)
		if err != nil {
			return nil, err
		}
		realCounts[table] = counts
	}
	fields := realCounts[table][column]
	var texts []string
	for text := range fields {
		if text != "" {
			texts = append(texts, text)
		}
	}
	if len(texts) == 0 {
		return nil, fmt.Errorf("the real data has no values for %s.%s", table, column)
	}
	slices.Sort(texts)
	kind := guessKind(texts[0])
	values, counts := make([]histogram.Value, len(texts)), make([]float64, len(texts))
	for i, text := range texts {
		var err error
		if values[i], err = kind.Parse(text); err != nil {
			return nil, err
		}
		counts[i] = fields[text]
		if kind == histogram.Text {
			values[i].Int = int64(i)
		}
	}
	d, err := histogram.NewDistribution(kind, values, counts)
	if err == nil {
		d.Nulls = fields[""]
	}
	return d, err
}

func guessKind(example string) histogram.Kind {
	for _, kind := range []histogram.Kind{histogram.Integer, histogram.Timestamp} {
		if _, err := kind.Parse(example); err == nil {
			return kind
		}
	}
	return histogram.Text
}
