package pgtest

import (
	"context"
	"errors"
)

func newContainerHost(context.Context, int) (host, error)  { return nil, errors.New("not available") }
func newDownloadedHost(context.Context, int) (host, error) { return nil, errors.New("not available") }
