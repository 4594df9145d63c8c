package capacity

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// placeholder names the workload when neither the user nor the run does.
const placeholder = "my-service"

// An autoscaling/v2 object, with keys in kubectl's order. The API's own types
// would also write an empty status, and bring Kubernetes into the Go API.
type (
	hpaObject struct {
		APIVersion string `yaml:"apiVersion"`
		Kind       string
		Metadata   metadata
		Spec       hpaSpec
	}
	metadata struct {
		Annotations map[string]string `yaml:",omitempty"`
		Labels      map[string]string `yaml:",omitempty"`
		Name        string
		Namespace   string      `yaml:",omitempty"`
		Owners      []reference `yaml:"ownerReferences,omitempty"`
	}
	hpaSpec struct {
		Behavior       untouched `yaml:",omitempty"`
		MaxReplicas    int       `yaml:"maxReplicas"`
		Metrics        []metric
		MinReplicas    int       `yaml:"minReplicas"`
		ScaleTargetRef reference `yaml:"scaleTargetRef"`
	}
	reference struct {
		APIVersion string `yaml:"apiVersion,omitempty"`
		Kind       string `yaml:",omitempty"`
		Name       string
	}
	// untouched is a part that a plan carries over without looking into it.
	untouched map[string]any
)

// presentHPA is the autoscaler that the run found on the workload being planned for, or nil.
func (p *Plan) presentHPA() *results.Autoscaler {
	w := p.workload()
	if name := p.request.Scaling.Name; name != "" && name != w.Name {
		return nil
	}
	return w.Autoscaler
}

// startingObject is the present autoscaler, or else an empty one.
func (p *Plan) startingObject() hpaObject {
	scaling, w, present := p.request.Scaling, p.workload(), p.presentHPA()
	var o hpaObject
	if present != nil {
		o = p.recall(present)
	}
	if scaling.Name != "" && scaling.Name != w.Name {
		w.Kind, w.Name = "", scaling.Name
	}
	target := &o.Spec.ScaleTargetRef
	target.Kind, target.Name = cmp.Or(w.Kind, "Deployment"), cmp.Or(w.Name, w.Service, placeholder)
	if target.Kind == "Rollout" {
		target.APIVersion = cmp.Or(target.APIVersion, "argoproj.io/v1alpha1")
	}
	target.APIVersion = cmp.Or(target.APIVersion, "apps/v1")
	o.APIVersion, o.Kind = "autoscaling/v2", "HorizontalPodAutoscaler"
	o.Metadata.Name, o.Metadata.Namespace = target.Name, cmp.Or(scaling.Namespace, w.Namespace)
	if present != nil {
		// Under another name, two autoscalers would fight over the workload.
		o.Metadata.Name = cmp.Or(present.Name, target.Name)
	}
	return o
}

// defaultCPUTarget is what Kubernetes gives an autoscaler that lists no metric.
const defaultCPUTarget = 80

// recall rebuilds the present autoscaler, and warns of what a new manifest cannot keep.
func (p *Plan) recall(present *results.Autoscaler) (o hpaObject) {
	if present.Manifest == "" || yaml.Unmarshal([]byte(present.Manifest), &o) != nil {
		p.Warnings.Add("hpa-unrecorded",
			"The run did not record all of the HPA %s, so the manifest may drop its behavior and its other metrics. "+
				"Check with kubectl diff, or make the run again.", present.Name)
		o = hpaObject{}
		if present.CPUTarget > 0 {
			o.Spec.Metrics = []metric{cpuUtilization(present.CPUTarget)}
		}
		return o
	}
	if len(o.Spec.Metrics) == 0 {
		o.Spec.Metrics = []metric{cpuUtilization(defaultCPUTarget)}
	}
	if names := slices.Sorted(maps.Keys(o.Metadata.Annotations)); len(names) > 0 {
		p.Warnings.Add("hpa-annotations", "A run does not record the values of annotations, so copy any that you set on "+
			"the HPA %s into the manifest: %s.",
			present.Name, strings.Join(names, ", "))
	}
	for _, owner := range o.Metadata.Owners {
		p.Warnings.Add("hpa-owned", "%s %s owns the HPA %s, and will undo changes to it. Make them there.", owner.Kind,
			owner.Name, present.Name)
	}
	o.Metadata.Annotations, o.Metadata.Owners = nil, nil
	return o
}

// writeManifest sets the manifest, and lists how it differs from the present autoscaler.
func (p *Plan) writeManifest(h *HPA) error {
	o := p.startingObject()
	before := slices.Clone(o.Spec.Metrics)
	o.Spec.MinReplicas, o.Spec.MaxReplicas, o.Spec.Metrics = h.MinPods, h.MaxPods, p.steer(h, o.Spec.Metrics)
	if present := p.presentHPA(); present != nil {
		h.Changes = changes(present, before, o.Spec)
	}
	var manifest strings.Builder
	encoder := yaml.NewEncoder(&manifest)
	encoder.SetIndent(2)
	encoder.CompactSeqIndent()
	err := cmp.Or(encoder.Encode(o), encoder.Close())
	h.Manifest = manifest.String()
	return err
}

// changes takes metrics that were only ever changed in place or added to.
func changes(present *results.Autoscaler, before []metric, after hpaSpec) []string {
	var list []string
	note := func(what, from, to string) {
		if from == to {
			list = append(list, fmt.Sprintf("%s stays at %s", what, to))
		} else {
			list = append(list, fmt.Sprintf("%s goes from %s to %s", what, from, to))
		}
	}
	note("minReplicas", text.Count(present.MinPods), text.Count(after.MinReplicas))
	note("maxReplicas", text.Count(present.MaxPods), text.Count(after.MaxReplicas))
	for i, m := range after.Metrics {
		if i < len(before) {
			note(m.String(), before[i].source().Target.String(), m.source().Target.String())
		} else {
			list = append(list, fmt.Sprintf("%s is added, at %s", m, m.source().Target))
		}
	}
	if after.Behavior != nil {
		list = append(list, "behavior is kept")
	}
	return list
}
