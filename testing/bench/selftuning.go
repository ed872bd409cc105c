package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/pghisto/pghisto/feedback/learn"
	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/testing/bench/selftuning"
)

func init() {
	suites["self-tuning"] = benchSelfTuning
	suites["self-tuning-updates"] = benchSelfTuningUpdates
	suites["training-speed"] = benchTrainingSpeed
}

// selfTuningTests is the paper's number of test queries.
const selfTuningTests = 5000

// selfTuningCase is one point of the paper's figures, with what it reports for
// SpHist, EquiHist and ISOMER where its text gives numbers.
type selfTuningCase struct {
	name             string
	mixture          selftuning.Mixture
	followData       bool
	queries, buckets int
	paper            string
}

var selfTuningCases = []selfTuningCase{
	{"Type II", selftuning.TypeII, true, 700, 20, "1.37 / 7.85 / 26.87"},
	{"Type II, fixed width", selftuning.TypeII.WithFixedWidth(), true, 700, 20, "1.37 / 7.85 / 26.87"},
	{"Type II", selftuning.TypeII, true, 200, 20, ""},
	{"Type II", selftuning.TypeII, true, 25, 20, ""},
	{"Type II", selftuning.TypeII, true, 400, 10, "5.48 / 12.68 / 26.66"},
	{"Type II", selftuning.TypeII, true, 400, 100, ""},
	{"Type I", selftuning.TypeI, true, 700, 20, ""},
	{"Type I", selftuning.TypeI, true, 200, 20, ""},
	{"Type I", selftuning.TypeI, true, 25, 20, ""},
	{"Type I, range 16,384", selftuning.Mixture{Columns: 1, Side: 16384, Gaussians: 17, Variance: 625}, true, 200, 15, ""},
	{"Type I, uniform queries", selftuning.TypeI, false, 700, 20, ""},
	{"Type I, uniform queries", selftuning.TypeI, false, 400, 10, "8.3 / 14.09 / 26.84"},
	{"Type I, uniform queries, 20,000 rows", selftuning.TypeI.WithRows(20_000), false, 400, 10, "8.3 / 14.09 / 26.84"},
	{"Type I, uniform queries, 2,000 rows", selftuning.TypeI.WithRows(2000), false, 400, 10, "8.3 / 14.09 / 26.84"},
	{"Type I, uniform queries", selftuning.TypeI, false, 400, 100, ""},
	{"2-D", selftuning.Plane, true, 1000, 64, "6.0 / 6.0 / 31"},
	{"2-D", selftuning.Plane, true, 2000, 16, "13.95 / 26.68 / 33.99"},
	{"2-D", selftuning.Plane, true, 2000, 128, "3.83 / 2.91 / 10.36"},
	{"3-D", selftuning.Cube, true, 2000, 16, "19.51 / 57.36 / none"},
	{"3-D", selftuning.Cube, true, 2000, 216, "5.59 / 8.39 / none"},
}

func benchSelfTuning(ctx context.Context, out io.Writer) error {
	printHeader(out, "Data", "Queries", "Buckets", "SpHist `--paper`", "SpHist", "EquiHist", "Maximum entropy", "`auto`", "Paper: SpHist / EquiHist / ISOMER")
	for _, c := range selfTuningCases {
		runs := 10 // as in the paper
		if c.mixture.Columns > 1 {
			runs = 3 // to stay within the time of a suite
		}
		var percents [5]float64
		for seed := range runs {
			table := c.mixture.New(uint64(seed))
			training, tests := table.Queries(c.queries, c.followData), table.Queries(selfTuningTests, c.followData)
			estimators, err := selfTuningEstimators(ctx, table, training, c.buckets)
			if err != nil {
				return err
			}
			for i, estimate := range estimators {
				if estimate != nil {
					percents[i] += selftuning.Error(estimate, tests) / float64(runs)
				}
			}
		}
		row := []string{c.name, fmt.Sprint(c.queries), fmt.Sprint(c.buckets)}
		for _, percent := range percents {
			row = append(row, fmt.Sprintf("%.2f", percent))
		}
		if c.mixture.Columns > 1 {
			row[6] = ""
		}
		printRow(out, append(row, c.paper)...)
	}
	return nil
}

func selfTuningEstimators(ctx context.Context, table *selftuning.Table, training []learn.Observation, buckets int) ([]learn.Estimator, error) {
	paper, err := learn.SpHistWith(ctx, table.Domains(), training, buckets, buckets)
	if err != nil {
		return nil, err
	}
	sparse, err := learn.SpHist(ctx, table.Domains(), training, buckets)
	if err != nil {
		return nil, err
	}
	equi, err := learn.EquiHist(table.Domains(), training, buckets)
	if err != nil {
		return nil, err
	}
	if table.Columns == 1 {
		h, err := learn.Refine(table.Blank(), training, buckets)
		auto := func(box []histogram.Filter) float64 { return h.Count(box[0]) }
		return []learn.Estimator{paper.Count, sparse.Count, equi.Count, table.MaxEntropy(training, buckets), auto}, err
	}
	blanks := []learn.Column{table.Blank(), table.Blank(), table.Blank()}
	joint, err := learn.RefineJoint(ctx, blanks[:table.Columns], nil, training, buckets)
	return []learn.Estimator{paper.Count, sparse.Count, equi.Count, nil, joint.Count}, err
}

// The paper's update experiment moves 30% of the rows after 1,000 of 2,000 queries.
const (
	updateQueries  = 1000
	updateShare    = 0.3
	updateBuckets  = 20
	updateHalfLife = 100
	updateRuns     = 10
)

var updateSteps = []int{50, 250, 1000}

func benchSelfTuningUpdates(_ context.Context, out io.Writer) error {
	// By phase and step: online, online with forgetting, batch.
	var percents [2][3][3]float64
	for seed := range uint64(updateRuns) {
		table := selftuning.TypeI.New(seed)
		var learners []*learn.Online
		for _, halfLife := range []float64{0, updateHalfLife} {
			empty, err := learn.EquiHist(table.Domains(), nil, updateBuckets)
			if err != nil {
				return err
			}
			online, err := empty.Online(nil, halfLife)
			if err != nil {
				return err
			}
			learners = append(learners, online)
		}
		for phase := range percents {
			if err := runUpdatePhase(table, learners, &percents[phase]); err != nil {
				return err
			}
			table.Perturb(updateShare)
		}
	}
	printHeader(out, "Queries seen", "Online", fmt.Sprintf("Online, half-life %d", updateHalfLife), "Batch on that half's 1,000")
	for phase, steps := range percents {
		for i, p := range steps {
			printRow(out, fmt.Sprint(phase*updateQueries+updateSteps[i]), fmt.Sprintf("%.2f", p[0]), fmt.Sprintf("%.2f", p[1]), fmt.Sprintf("%.2f", p[2]))
		}
	}
	return nil
}

func runUpdatePhase(table *selftuning.Table, learners []*learn.Online, percents *[3][3]float64) error {
	stream, tests := table.Queries(updateQueries, false), table.Queries(selfTuningTests, false)
	batch, err := learn.EquiHist(table.Domains(), stream, updateBuckets)
	if err != nil {
		return err
	}
	from := 0
	for step, to := range updateSteps {
		for i, online := range learners {
			for _, o := range stream[from:to] {
				if err := online.Observe(o); err != nil {
					return err
				}
			}
			percents[step][i] += selftuning.Error(online.Model().Count, tests) / updateRuns
		}
		percents[step][len(learners)] += selftuning.Error(batch.Count, tests) / updateRuns
		from = to
	}
	return nil
}

// benchTrainingSpeed times one fit to ranges that are all different, over a billion values.
func benchTrainingSpeed(ctx context.Context, out io.Writer) error {
	const side, buckets = 1_000_000_000, 100
	column := learn.Column{Prior: &histogram.Histogram{Buckets: []histogram.Bucket{{Hi: histogram.Value{Int: side}, Rows: side, Distinct: side}}}}
	domain := learn.Domain{Values: []histogram.Value{{}, {Int: side}}}
	printHeader(out, "Columns", "Records", "`auto`", "EquiHist", "SpHist")
	for _, c := range []struct{ columns, records int }{{1, 10_000}, {1, 100_000}, {2, 100_000}} {
		seen, domains := risingRanges(c.columns, c.records, side), []learn.Domain{domain, domain}[:c.columns]
		row := []string{fmt.Sprint(c.columns), fmt.Sprint(c.records)}
		for _, fit := range []func() error{
			func() (err error) {
				if c.columns == 1 {
					_, err = learn.Refine(column, seen, 0)
				} else {
					_, err = learn.RefineJoint(ctx, []learn.Column{column, column}, nil, seen, 0)
				}
				return err
			},
			func() error { _, err := learn.EquiHist(domains, seen, buckets); return err },
			func() error { _, err := learn.SpHist(ctx, domains, seen, buckets); return err },
		} {
			start := time.Now()
			if err := fit(); err != nil {
				return err
			}
			row = append(row, fmt.Sprintf("%.2f s", time.Since(start).Seconds()))
		}
		printRow(out, row...)
	}
	return nil
}

// risingRanges draws boxes over columns whose density rises evenly from 0 to side.
func risingRanges(columns, count int, side int64) []learn.Observation {
	rng := rand.New(rand.NewPCG(1, 0))
	seen := make([]learn.Observation, count)
	for i := range seen {
		o := learn.Observation{Rows: float64(side)}
		for range columns {
			lo := rng.Int64N(side)
			hi := min(lo+rng.Int64N(side/5), side)
			o.Box = append(o.Box, histogram.In(histogram.Between(histogram.Value{Int: lo}, histogram.Value{Int: hi})))
			o.Rows *= float64(hi*hi-lo*lo) / float64(side*side)
		}
		seen[i] = o
	}
	return seen
}
