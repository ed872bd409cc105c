package pgtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path"
	"strconv"
	"sync"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/pkg/stdcopy"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/moby/moby/client"
	"github.com/testcontainers/testcontainers-go"
	tclog "github.com/testcontainers/testcontainers-go/log"
)

const (
	// containerDir is a tmpfs, so that no write reaches a slow storage driver.
	containerDir = "/pgtest"
	// bakedData is a data folder that an image may carry to save running initdb.
	bakedData = "/pgtest-data.tar"
	// imageLabel marks our containers, and holds the name of their image.
	imageLabel = "pghisto.pgtest"
	// sharedMemory replaces Docker's 64 MB, which parallel queries exhaust.
	sharedMemory = 1 << 30
)

// containerPorts are both published at the start, as ports cannot be added later.
var containerPorts = map[node]int{primary: 5432, standby: 5433}

// containerHost runs programs in a container whose main process only waits for
// its input to close. Servers can therefore restart without losing their port,
// and the container removes itself when this process ends, with no need of Ryuk.
type containerHost struct {
	image     string
	docker    *testcontainers.DockerClient
	container testcontainers.Container
	cleanUp   func() error
}

func newContainerHost(ctx context.Context, version int) (host, error) {
	docker, err := dockerClient()
	if err != nil {
		return nil, err
	}
	image, err := findImage(ctx, docker, version)
	if err != nil {
		return nil, err
	}
	h := &containerHost{image: image, docker: docker}
	// Cancelling half-way would lose the id of a container that does get created.
	createCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	h.container, err = testcontainers.GenericContainer(createCtx, testcontainers.GenericContainerRequest{
		ContainerRequest: containerRequest(image),
		Logger:           tclog.NewNoopLogger(),
	})
	if err != nil {
		return nil, errors.Join(err, testcontainers.TerminateContainer(h.container))
	}
	lifeline, err := docker.ContainerAttach(createCtx, h.container.GetContainerID(), client.ContainerAttachOptions{Stream: true, Stdin: true})
	if err != nil {
		return nil, errors.Join(err, h.remove())
	}
	h.cleanUp = sync.OnceValue(func() error {
		defer lifeline.Close()
		return h.remove()
	})
	if err := h.container.Start(createCtx); err != nil {
		return nil, errors.Join(err, h.close())
	}
	return h, nil
}

func containerRequest(image string) testcontainers.ContainerRequest {
	var exposed []string
	bindings := network.PortMap{}
	for _, port := range containerPorts {
		name := fmt.Sprintf("%d/tcp", port)
		exposed = append(exposed, name)
		bindings[network.MustParsePort(name)] = []network.PortBinding{{HostIP: netip.MustParseAddr("127.0.0.1")}}
	}
	return testcontainers.ContainerRequest{
		Image: image,
		// The shell stays as process 1, where it reaps servers that have stopped.
		Entrypoint:   []string{"sh", "-c", "cat >/dev/null; exit"},
		ExposedPorts: exposed,
		Labels:       map[string]string{imageLabel: image},
		Tmpfs:        map[string]string{containerDir: "mode=1777"},
		ConfigModifier: func(c *container.Config) {
			c.User = "postgres"
			c.AttachStdin = true
			c.OpenStdin = true
			c.StdinOnce = true
		},
		HostConfigModifier: func(c *container.HostConfig) {
			c.AutoRemove = true
			c.PortBindings = bindings
			c.ShmSize = sharedMemory
		},
	}
}

// remove kills at once. Terminate would stop the container first, and then race with AutoRemove.
func (h *containerHost) remove() error {
	ctx, cancel := context.WithTimeout(context.Background(), cleanupTimeout)
	defer cancel()
	_, err := h.docker.ContainerRemove(ctx, h.container.GetContainerID(), client.ContainerRemoveOptions{Force: true, RemoveVolumes: true})
	if errdefs.IsNotFound(err) || errdefs.IsConflict(err) { // gone, or going
		return nil
	}
	return err
}

func (h *containerHost) String() string { return h.image }
func (h *containerHost) dir() string    { return containerDir }
func (h *containerHost) close() error   { return h.cleanUp() }

func (h *containerHost) network(ctx context.Context, n node) (endpoint, error) {
	port := containerPorts[n]
	published, err := h.container.MappedPort(ctx, strconv.Itoa(port)+"/tcp")
	if err != nil {
		return endpoint{}, err
	}
	return endpoint{listen: "0.0.0.0", port: port, trusted: "samenet", address: "127.0.0.1:" + published.Port()}, nil
}

func (h *containerHost) initData(ctx context.Context) error {
	const script = `baked=$0 data=$1; shift
		if [ -f "$baked" ]; then mkdir -m 700 "$data" && tar -xf "$baked" -C "$data"; else initdb "$@"; fi`
	data := path.Join(containerDir, string(primary))
	return h.run(ctx, "sh", append([]string{"-c", script, bakedData, data}, initdbArgs(data)...)...)
}

func (h *containerHost) run(ctx context.Context, program string, args ...string) error {
	_, err := h.exec(ctx, nil, append([]string{program}, args...)...)
	return err
}

func (h *containerHost) readFile(ctx context.Context, name string) ([]byte, error) {
	return h.exec(ctx, nil, "cat", name)
}

// writeFile goes through a shell because Docker cannot copy into a tmpfs.
func (h *containerHost) writeFile(ctx context.Context, name string, content []byte) error {
	_, err := h.exec(ctx, content, "sh", "-c", `mkdir -p "$0" && cat >"$1"`, path.Dir(name), name)
	return err
}

func (h *containerHost) copyDir(ctx context.Context, from, to string) error {
	return h.run(ctx, "cp", "-a", from, to)
}

// exec runs a command in containerDir and returns its output. Unlike the Exec
// of testcontainers it can feed input, and keeps stderr apart.
func (h *containerHost) exec(ctx context.Context, input []byte, command ...string) ([]byte, error) {
	process, err := h.docker.ExecCreate(ctx, h.container.GetContainerID(), client.ExecCreateOptions{
		Cmd: command, WorkingDir: containerDir, AttachStdin: len(input) > 0, AttachStdout: true, AttachStderr: true,
	})
	if err != nil {
		return nil, err
	}
	stream, err := h.docker.ExecAttach(ctx, process.ID, client.ExecAttachOptions{})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, stream.Close)()
	if len(input) > 0 {
		_, err := stream.Conn.Write(input)
		if err := errors.Join(err, stream.CloseWrite()); err != nil {
			return nil, err
		}
	}
	var stdout, stderr bytes.Buffer
	if _, err := stdcopy.StdCopy(&stdout, &stderr, stream.Reader); err != nil {
		return nil, err
	}
	var state client.ExecInspectResult
	err = poll(ctx, func() (ended bool, err error) {
		state, err = h.docker.ExecInspect(ctx, process.ID, client.ExecInspectOptions{})
		return !state.Running, err
	})
	if err == nil && state.ExitCode != 0 {
		err = fmt.Errorf("%s: exit status %d\n%s%s", command[0], state.ExitCode, &stdout, &stderr)
	}
	return stdout.Bytes(), err
}
