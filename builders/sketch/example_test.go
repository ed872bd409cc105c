package sketch_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pghisto/pghisto/builders/sketch"
)

func Example() {
	s, err := sketch.New(sketch.Options{})
	if err != nil {
		log.Fatal(err)
	}
	if err := s.UpdateRange(1000, 1<<40, 3); err != nil {
		log.Fatal(err)
	}
	if err := s.Update(5000, -3); err != nil {
		log.Fatal(err)
	}
	steps, err := s.Decode().Histogram(context.Background(), 3, sketch.L1)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(steps)
	// Output: [{0 999 0} {1000 1099511627776 3} {1099511627777 18446744073709551615 0}]
}
