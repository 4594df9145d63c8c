package main

import (
	"bytes"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

func imageCommand(args []string) error {
	flags := flag.NewFlagSet("image", flag.ContinueOnError)
	push := flags.String("push", "", "push to this `reference`, with Docker's stored credentials")
	save := flags.String("tar", "", "save to this `file`, for docker load, kind load or ctr import")
	tag := flags.String("tag", "loadfit:latest", "the image's name in the tar file")
	list := flags.String("platforms", "linux/amd64", "what to build for; a tar file holds one")
	given := flags.String("version", "", "version to stamp (default: from git describe)")
	prebuilt := flags.String("binary", "", "pack this static `binary` and compile nothing")
	if err := parse(flags, args); err != nil {
		return err
	}
	if (*push == "") == (*save == "") {
		return errors.New("give either --push REFERENCE or --tar FILE")
	}
	if *push != "" {
		*tag = *push
	}
	reference, err := name.NewTag(*tag)
	if err != nil {
		return err
	}
	platforms, err := parsePlatforms(*list)
	if err != nil {
		return err
	}
	if len(platforms) > 1 && (*save != "" || *prebuilt != "") {
		return errors.New("--platforms: --tar and --binary take one platform")
	}

	binaryFor := func(p platform) ([]byte, error) {
		if *prebuilt != "" {
			return os.ReadFile(*prebuilt)
		}
		version, err := chooseVersion(*given)
		if err != nil {
			return nil, err
		}
		return compile(p, version)
	}
	var images []v1.Image
	for _, p := range platforms {
		if p.os != "linux" {
			return fmt.Errorf("--platforms: images are for linux, not %s", p)
		}
		binary, err := binaryFor(p)
		if err != nil {
			return err
		}
		image, err := buildImage(p, binary)
		if err != nil {
			return err
		}
		images = append(images, image)
	}

	if *save != "" {
		return tarball.WriteToFile(*save, reference, images[0])
	}
	pinned, err := pushImages(reference, images)
	if err != nil {
		return err
	}
	fmt.Println(pinned)
	return nil
}

// buildImage makes the same image as the Dockerfile: the binary and root
// certificates, run by a user who is not root.
func buildImage(p platform, binary []byte) (v1.Image, error) {
	var contents bytes.Buffer
	if err := writeTar(&contents, []file{
		{"etc/", fs.ModeDir | 0o755, nil},
		{"etc/ssl/", fs.ModeDir | 0o755, nil},
		{"etc/ssl/certs/", fs.ModeDir | 0o755, nil},
		{"etc/ssl/certs/ca-certificates.crt", 0o644, rootCertificates()},
		{"loadfit", 0o755, binary},
	}); err != nil {
		return nil, err
	}
	layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(contents.Bytes())), nil
	}, tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	image, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS:           p.os,
		Architecture: p.arch,
		RootFS:       v1.RootFS{Type: "layers"},
		// The kubelet can check runAsNonRoot only against a number.
		Config: v1.Config{User: "65532:65532", Entrypoint: []string{"/loadfit"}},
	})
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(image, layer)
}

// rootCertificates returns Mozilla's roots, less those that are trusted only
// in part, which a PEM file cannot express.
func rootCertificates() []byte {
	var roots []byte
	for root := range bundle.Roots() {
		if root.Constraint == nil {
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	return roots
}

// pushImages pushes one image for each platform under a single tag, and
// returns the reference that pins them by digest.
func pushImages(tag name.Tag, images []v1.Image) (name.Digest, error) {
	index := mutate.IndexMediaType(empty.Index, types.DockerManifestList)
	for _, image := range images {
		config, err := image.ConfigFile()
		if err != nil {
			return name.Digest{}, err
		}
		index = mutate.AppendManifests(index,
			mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: config.Platform()}})
	}
	if err := remote.WriteIndex(tag, index, remote.WithAuthFromKeychain(authn.DefaultKeychain)); err != nil {
		return name.Digest{}, fmt.Errorf("pushing %s: %w", tag, err)
	}
	digest, err := index.Digest()
	return tag.Digest(digest.String()), err
}
