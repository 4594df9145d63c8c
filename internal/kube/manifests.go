package kube

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"
)

const (
	runLabel       = "app.kubernetes.io/instance"
	shardContainer = "shard"
	secretFolder   = "/run/secrets/loadfit"
	nonRootUser    = 65532

	// keepFinished is how long a Job that nobody deleted outlives its pods.
	keepFinished = 5 * time.Second
	// deadlineSlack lets the coordinator, which knows why a start failed, give
	// up before the Job does.
	deadlineSlack = 30 * time.Second
)

var shardAnnotations = []string{
	// A classic Istio sidecar would keep the Job alive after the shard ends,
	"sidecar.istio.io/nativeSidecar=true",
	// and refuses connections until it has started.
	`proxy.istio.io/config={"holdApplicationUntilProxyStarts":true}`,
	// Losing a shard to a node that is being drained would end the run.
	"cluster-autoscaler.kubernetes.io/safe-to-evict=false",
}

func runLabels(name string) map[string]string {
	return map[string]string{"app.kubernetes.io/name": "loadfit-shard", "app.kubernetes.io/managed-by": "loadfit", runLabel: name}
}

// newJob describes one pod for each shard, none of which is ever started twice.
func newJob(o Options, namespace, name string) (*batchv1.Job, error) {
	template, err := o.Pod.template(name)
	if err != nil {
		return nil, err
	}
	return &batchv1.Job{
		TypeMeta:   metav1.TypeMeta{APIVersion: "batch/v1", Kind: "Job"},
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name, Labels: runLabels(name)},
		Spec: batchv1.JobSpec{
			CompletionMode: new(batchv1.IndexedCompletion),
			Completions:    new(int32(o.Shards)),
			Parallelism:    new(int32(o.Shards)),
			// A backoffLimit of 0 would kill the other shards, and their
			// records, as soon as one failed.
			BackoffLimitPerIndex: new(int32(0)),
			PodReplacementPolicy: new(batchv1.Failed),
			// A pod that never starts cannot end itself. The deadline is
			// lifted once all have started.
			ActiveDeadlineSeconds:   new(int64((o.StartTimeout + deadlineSlack).Seconds())),
			TTLSecondsAfterFinished: new(int32(keepFinished.Seconds())),
			Template:                template,
		},
	}, nil
}

// newSecret belongs to the Job, so that Kubernetes removes it with the Job.
func newSecret(job *batchv1.Job, files map[string][]byte) *corev1.Secret {
	return &corev1.Secret{
		TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: "Secret"},
		ObjectMeta: metav1.ObjectMeta{
			Namespace: job.Namespace, Name: job.Name, Labels: runLabels(job.Name),
			OwnerReferences: []metav1.OwnerReference{{APIVersion: "batch/v1", Kind: "Job", Name: job.Name, UID: job.UID}},
		},
		Immutable: new(true),
		Data:      files,
	}
}

// template meets the restricted Pod Security level and the rules of GKE Autopilot.
func (o PodOptions) template(name string) (corev1.PodTemplateSpec, error) {
	var none corev1.PodTemplateSpec
	if o.Image == "" {
		return none, errors.New("--shards needs --image: an image of this version of loadfit that the cluster can pull " +
			"(see docs/kubernetes.md)")
	}
	cpu, cpuErr := parseQuantity("--shard-cpu", o.CPU, "1 or 500m", "1m")
	memory, memoryErr := parseQuantity("--shard-memory", o.Memory, "1Gi or 512Mi", "32Mi")
	tolerations, tolerationErr := parseTolerations(o.Tolerations)
	labels, labelErr := parsePairs("--shard-label", o.Labels, validation.IsValidLabelValue)
	nodeSelector, selectorErr := parsePairs("--shard-node-selector", o.NodeSelector, validation.IsValidLabelValue)
	annotations, annotationErr := parsePairs("--shard-annotation",
		slices.Concat(shardAnnotations, o.Annotations), func(string) []string { return nil })
	if err := errors.Join(cpuErr, memoryErr, tolerationErr, labelErr, selectorErr, annotationErr); err != nil {
		return none, err
	}
	maps.Copy(labels, runLabels(name))
	resources := corev1.ResourceList{corev1.ResourceCPU: cpu, corev1.ResourceMemory: memory}
	var pullSecrets []corev1.LocalObjectReference
	for _, secret := range o.PullSecrets {
		pullSecrets = append(pullSecrets, corev1.LocalObjectReference{Name: secret})
	}

	return corev1.PodTemplateSpec{
		ObjectMeta: metav1.ObjectMeta{Labels: labels, Annotations: annotations},
		Spec: corev1.PodSpec{
			RestartPolicy:                 corev1.RestartPolicyNever,
			TerminationGracePeriodSeconds: new(int64(10)),
			ServiceAccountName:            o.ServiceAccount,
			AutomountServiceAccountToken:  new(false),
			EnableServiceLinks:            new(false),
			ImagePullSecrets:              pullSecrets,
			NodeSelector:                  nodeSelector,
			Tolerations:                   tolerations,
			TopologySpreadConstraints: []corev1.TopologySpreadConstraint{{
				MaxSkew: 1, TopologyKey: corev1.LabelHostname, WhenUnsatisfiable: corev1.ScheduleAnyway,
				LabelSelector: &metav1.LabelSelector{MatchLabels: map[string]string{runLabel: name}},
			}},
			SecurityContext: &corev1.PodSecurityContext{
				RunAsNonRoot:   new(true),
				RunAsUser:      new(int64(nonRootUser)),
				RunAsGroup:     new(int64(nonRootUser)),
				SeccompProfile: &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
			},
			Volumes: []corev1.Volume{{Name: "run",
				VolumeSource: corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: name}}}},
			Containers: []corev1.Container{{
				Name:                     shardContainer,
				Image:                    o.Image,
				Args:                     []string{"shard", secretFolder},
				Resources:                corev1.ResourceRequirements{Requests: resources, Limits: resources},
				VolumeMounts:             []corev1.VolumeMount{{Name: "run", MountPath: secretFolder, ReadOnly: true}},
				TerminationMessagePolicy: corev1.TerminationMessageFallbackToLogsOnError,
				SecurityContext: &corev1.SecurityContext{
					AllowPrivilegeEscalation: new(false),
					ReadOnlyRootFilesystem:   new(true),
					Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
				},
			}},
		},
	}, nil
}

func parseQuantity(flag, text, example, least string) (resource.Quantity, error) {
	q, err := resource.ParseQuantity(text)
	if err != nil || q.Cmp(resource.MustParse(least)) < 0 {
		return q, fmt.Errorf("%s is %q: give a quantity of at least %s, such as %s", flag, text, least, example)
	}
	return q, nil
}

func parsePairs(flag string, pairs []string, checkValue func(string) []string) (map[string]string, error) {
	parsed := map[string]string{}
	for _, pair := range pairs {
		name, value, found := strings.Cut(pair, "=")
		if !found {
			return nil, fmt.Errorf("%s %q: write name=value", flag, pair)
		}
		if problems := append(validation.IsQualifiedName(name), checkValue(value)...); len(problems) > 0 {
			return nil, fmt.Errorf("%s %q: %s", flag, pair, problems[0])
		}
		parsed[name] = value
	}
	return parsed, nil
}

func parseTolerations(taints []string) ([]corev1.Toleration, error) {
	effects := []corev1.TaintEffect{"", corev1.TaintEffectNoSchedule, corev1.TaintEffectPreferNoSchedule,
		corev1.TaintEffectNoExecute}
	var tolerations []corev1.Toleration
	for _, taint := range taints {
		rest, effect, _ := strings.Cut(taint, ":")
		key, value, hasValue := strings.Cut(rest, "=")
		t := corev1.Toleration{Key: key, Operator: corev1.TolerationOpExists, Value: value, Effect: corev1.TaintEffect(effect)}
		if hasValue {
			t.Operator = corev1.TolerationOpEqual
		}
		if validation.IsQualifiedName(key) != nil || !slices.Contains(effects, t.Effect) {
			return nil, fmt.Errorf("--shard-toleration %q: write KEY[=VALUE][:EFFECT], such as pool=load:NoSchedule", taint)
		}
		tolerations = append(tolerations, t)
	}
	return tolerations, nil
}
