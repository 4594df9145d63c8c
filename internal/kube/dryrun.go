package kube

import (
	"fmt"
	"io"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/yaml"

	"github.com/loadfit/loadfit/internal/request"
)

// DryRun prints the manifests that Open would create, without the Secret's
// values. It does not contact the cluster.
func DryRun(w io.Writer, o Options, load request.Options) error {
	if _, err := load.Check(); err != nil {
		return err
	}
	files, err := secretFiles("", load)
	if err != nil {
		return err
	}
	namespace, _, err := o.Access.kubeconfig().Namespace()
	if clientcmd.IsEmptyConfig(err) {
		namespace, err = corev1.NamespaceDefault, nil
	}
	if err != nil {
		return fmt.Errorf("reading the kubeconfig: %w", err)
	}
	job, err := newJob(o, o.shardNamespace(namespace), newRunName())
	if err != nil {
		return err
	}
	secret := newSecret(job, nil)
	secret.OwnerReferences[0].UID = "00000000-0000-0000-0000-000000000000" // the cluster gives the Job one
	secret.StringData = map[string]string{}
	for name := range files {
		secret.StringData[name] = "(not shown)"
	}
	for _, manifest := range []object{job, secret} {
		text, err := yaml.Marshal(manifest)
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintf(w, "---\n%s", text); err != nil {
			return err
		}
	}
	return nil
}
