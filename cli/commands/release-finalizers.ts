import { Command } from 'commander';
import { messageOf, UsageError } from '../../common/errors.js';
import { kubeconfigFlag } from '../flags/values.js';

export const releaseFinalizersCommand = new Command('release-finalizers')
  .description(
    'Remove the finalizers of Keyturn resources after the operator is gone. Deletes no data.',
  )
  .addOption(kubeconfigFlag())
  .action(async ({ kubeconfig }: { kubeconfig?: string }) => {
    const { KubernetesApi } = await import('../../operator/cluster/kubernetes/api.js');
    const { releaseFinalizers } = await import('../../operator/cluster/kubernetes/finalizers.js');
    const api = KubernetesApi.connect(kubeconfig);
    try {
      process.stdout.write(`Resources released: ${await releaseFinalizers(api)}\n`);
    } catch (error) {
      throw new UsageError(messageOf(error));
    } finally {
      api.close();
    }
  });
