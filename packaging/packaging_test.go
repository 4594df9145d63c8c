package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/x509"
	"errors"
	"io"
	"io/fs"
	"log"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/validate"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func untar(t *testing.T, r io.Reader) map[string]file {
	t.Helper()
	files := map[string]file{}
	for archive := tar.NewReader(r); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files
		}
		check(t, err)
		data, err := io.ReadAll(archive)
		check(t, err)
		files[header.Name] = file{header.Name, header.FileInfo().Mode(), data}
	}
}

func TestPushedImageServesEachPlatform(t *testing.T) {
	server := httptest.NewServer(registry.New(registry.Logger(log.New(io.Discard, "", 0))))
	defer server.Close()
	tag, err := name.NewTag(strings.TrimPrefix(server.URL, "http://") + "/loadfit:1")
	check(t, err)

	var images []v1.Image
	for _, arch := range []string{"amd64", "arm64"} {
		image, err := buildImage(platform{"linux", arch}, []byte("built for "+arch))
		check(t, err)
		images = append(images, image)
	}
	pinned, err := pushImages(tag, images)
	check(t, err)

	pulled, err := remote.Image(pinned, remote.WithPlatform(v1.Platform{OS: "linux", Architecture: "arm64"}))
	check(t, err)
	check(t, validate.Image(pulled))
	config, err := pulled.ConfigFile()
	check(t, err)
	if config.Config.User != "65532:65532" {
		t.Errorf("the image runs as %q", config.Config.User)
	}
	files := untar(t, mutate.Extract(pulled))
	if binary := files["loadfit"]; string(binary.data) != "built for arm64" || binary.mode != 0o755 {
		t.Errorf("the binary is %q with mode %v", binary.data, binary.mode)
	}
	if !x509.NewCertPool().AppendCertsFromPEM(files["etc/ssl/certs/ca-certificates.crt"].data) {
		t.Error("the image holds no root certificates")
	}
}

func TestReleaseArchives(t *testing.T) {
	extras := []file{{"docs/gke.md", 0o644, []byte("manual")}}

	archive, err := releaseArchive(platform{"darwin", "arm64"}, "1.2", []byte("program"), extras)
	check(t, err)
	unzipped, err := gzip.NewReader(bytes.NewReader(archive.data))
	check(t, err)
	files := untar(t, unzipped)
	if archive.name != "loadfit_1.2_darwin_arm64.tar.gz" ||
		files["loadfit_1.2_darwin_arm64/loadfit"].mode != 0o755 ||
		string(files["loadfit_1.2_darwin_arm64/docs/gke.md"].data) != "manual" {
		t.Errorf("%s holds %v", archive.name, files)
	}

	archive, err = releaseArchive(platform{"windows", "amd64"}, "1.2", []byte("program"), extras)
	check(t, err)
	zipped, err := zip.NewReader(bytes.NewReader(archive.data), int64(len(archive.data)))
	check(t, err)
	for name, want := range map[string]string{"loadfit.exe": "program", "docs/gke.md": "manual"} {
		if got, err := fs.ReadFile(zipped, "loadfit_1.2_windows_amd64/"+name); string(got) != want {
			t.Errorf("%s in %s is %q (%v), want %q", name, archive.name, got, err, want)
		}
	}
}

func TestBadFlags(t *testing.T) {
	for _, c := range []struct {
		command    func([]string) error
		args, want string
	}{
		{imageCommand, "", "either --push"},
		{imageCommand, "--tar x --platforms linux/amd64,linux/arm64", "one platform"},
		{imageCommand, "--tar x --platforms windows/amd64", "for linux"},
		{releaseCommand, "--platforms linux", "not OS/ARCH"},
		{releaseCommand, "--version ../1", "may hold only"},
		{releaseCommand, "1.0", "unexpected argument"},
	} {
		if err := c.command(strings.Fields(c.args)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q gives %v, want %q", c.args, err, c.want)
		}
	}
}
