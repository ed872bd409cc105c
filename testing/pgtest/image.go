package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/client"
	"github.com/testcontainers/testcontainers-go"
	tclog "github.com/testcontainers/testcontainers-go/log"
)

const (
	versionPlaceholder = "{version}"
	officialImage      = "postgres:" + versionPlaceholder

	// dockerTimeout allows for an engine that is waking from sleep.
	dockerTimeout = 10 * time.Second
	// registryTimeout is how long a registry may take to begin its answer.
	registryTimeout = 8 * time.Second
	// stallTimeout is how long a pull that has begun may go without progress.
	stallTimeout = time.Minute
)

// dockerClient looks for an engine once, so that its absence costs only one wait.
var dockerClient = sync.OnceValues(func() (docker *testcontainers.DockerClient, err error) {
	// Ryuk is one more image to pull, and our containers remove themselves.
	if err := os.Setenv("TESTCONTAINERS_RYUK_DISABLED", "true"); err != nil {
		return nil, err
	}
	tclog.SetDefault(tclog.NewNoopLogger())
	defer func() {
		// Some of testcontainers' searches for a socket end in a panic.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
		if err != nil {
			err = fmt.Errorf("no Docker engine: %w", err)
		}
	}()
	ctx, cancel := context.WithTimeout(context.Background(), dockerTimeout)
	defer cancel()
	if docker, err = testcontainers.NewDockerClientWithOpts(ctx); err != nil {
		return nil, err
	}
	_, err = docker.Ping(ctx, client.PingOptions{})
	return docker, err
})

var errSilentRegistry = errors.New("the registry does not answer")

// failedPulls maps an image to its error, so that each is tried once.
var failedPulls sync.Map

// findImage returns an image that the engine holds. Only the official one is ever pulled.
func findImage(ctx context.Context, docker client.ImageAPIClient, version int) (string, error) {
	pattern := os.Getenv(envImage)
	if pattern == "" {
		pattern = officialImage
	}
	if !strings.Contains(pattern, versionPlaceholder) {
		return "", finalError{fmt.Errorf("%s must contain %s, as in %s", envImage, versionPlaceholder, officialImage)}
	}
	var images []string
	for _, v := range acceptableVersions(version) {
		image := strings.ReplaceAll(pattern, versionPlaceholder, strconv.Itoa(v))
		if _, err := docker.ImageInspect(ctx, image); !errdefs.IsNotFound(err) {
			return image, err
		}
		images = append(images, image)
	}
	image := images[0]
	if pattern != officialImage {
		return "", fmt.Errorf("there is no local image %s: build or pull it, or unset %s", image, envImage)
	}
	if err, failed := failedPulls.Load(image); failed {
		return "", err.(error)
	}
	fmt.Fprintf(os.Stderr, "pgtest: pulling %s\n", image)
	err := pullImage(ctx, docker, image, registryTimeout)
	if err != nil && ctx.Err() == nil {
		failedPulls.Store(image, err)
	}
	return image, err
}

// acceptableVersions lists what satisfies a request, best first.
func acceptableVersions(version int) []int {
	if version != 0 {
		return []int{version}
	}
	var versions []int
	for v := defaultVersion; v >= oldestVersion; v-- {
		versions = append(versions, v)
	}
	return versions
}

// pullImage tries once. Testcontainers would retry an unreachable registry for a quarter of an hour.
func pullImage(ctx context.Context, docker client.ImageAPIClient, image string, firstAnswer time.Duration) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(firstAnswer, func() { cancel(errSilentRegistry) })
	defer silence.Stop()
	failure := func(err error) error {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return fmt.Errorf("pulling %s: %w", image, err)
	}
	progress, err := docker.ImagePull(ctx, image, client.ImagePullOptions{})
	if err != nil {
		return failure(err)
	}
	defer progress.Close()
	for message, err := range progress.JSONMessages(ctx) {
		if err != nil {
			return failure(err)
		}
		if message.Error != nil {
			return failure(message.Error)
		}
		silence.Reset(stallTimeout)
	}
	return nil
}
