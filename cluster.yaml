# A Ray cluster on AWS: run `ray up cluster.yaml` from this folder. Results are also kept in a private bucket, and
# `ccpso fetch cluster.yaml` gets them once the cluster is gone. See docs/experiment/aws.md.
cluster_name: ccpso
max_workers: 8
upscaling_speed: 8.0
idle_timeout_minutes: 2
auth_mode: token

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false # Otherwise `ray down` only stops the head, and its disk is still billed.
  ccpso:
    bucket: true # A private one that is made on first use. Or s3://bucket/prefix, or false for no copies.
    idle_minutes: 120 # After this long without work the head ends the cluster. false means never.

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # It runs the driver and no jobs.
    node_config:
      InstanceType: m6i.large
      # Canonical's pointer to the current Ubuntu 24.04 image, in any region.
      ImageId: &ubuntu resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      BlockDeviceMappings:
        - { DeviceName: /dev/sda1, Ebs: { VolumeSize: 50, VolumeType: gp3, DeleteOnTermination: true } }
      InstanceInitiatedShutdownBehavior: stop
      UserData: |
        #!/bin/bash
        # Powers off after two hours with neither Ray nor ccpso's watchdog, as when the setup has failed.
        patience=7200
        watch() {
          for ((left = patience; left > 0; left -= 10)); do
            if pgrep -x raylet || pgrep -f runner.sites.aws.head.watchdog; then left=$patience; fi
            sleep 10
          done
          poweroff
        }
        watch </dev/null &>/dev/null &
        cp "$0" /var/lib/cloud/scripts/per-boot/ # cloud-init runs it again after a reboot.
  # When EC2 refuses one type of worker, the next is tried. All have the same processor, so a run gives the same bits
  # on each. Keep their resources equal, since Ray prefers the type that fits best whether or not it can be had.
  worker: &worker
    min_workers: 0
    max_workers: 8
    resources: { CPU: 16, memory: 24000000000 } # Change these with the instance types.
    node_config: &machine
      InstanceType: c6i.4xlarge
      ImageId: *ubuntu # The head replaces this with its own image; see head_setup_commands.
      InstanceMarketOptions: { MarketType: spot }
      BlockDeviceMappings:
        - { DeviceName: /dev/sda1, Ebs: { VolumeSize: 20, VolumeType: gp3, DeleteOnTermination: true } }
      InstanceInitiatedShutdownBehavior: terminate
      UserData: |
        #!/bin/bash
        # Ends a worker whose head has died. Ray on a worker exits a minute after it has lost the head.
        seconds_for_setup=2400
        seconds_after_ray=300
        watch() {
          for ((left = seconds_for_setup; left > 0; left -= 10)); do
            if pgrep -x raylet; then left=$seconds_after_ray; fi
            sleep 10
          done
          poweroff
        }
        watch </dev/null &>/dev/null &
        cp "$0" /var/lib/cloud/scripts/per-boot/ # cloud-init runs it again after a reboot.
  worker-m6i: { <<: *worker, node_config: { <<: *machine, InstanceType: m6i.4xlarge } }
  worker-c6id: { <<: *worker, node_config: { <<: *machine, InstanceType: c6id.4xlarge } }
  worker-r6i: { <<: *worker, node_config: { <<: *machine, InstanceType: r6i.4xlarge } }

# Only the source: `ray up` reads every file under a mount, and each new worker gets a copy.
file_mounts:
  ~/ccpso/algorithms: algorithms
  ~/ccpso/ccpso: ccpso
  ~/ccpso/experiments: experiments
  ~/ccpso/runner: runner
  ~/ccpso/pyproject.toml: pyproject.toml
  ~/ccpso/constraints.txt: constraints.txt
  ~/ccpso/README.md: README.md
rsync_exclude: [__pycache__] # This also filters `ray rsync-down`.

setup_commands:
  # Ubuntu's own updates hold apt's lock after boot, so keep trying.
  - >-
    python3 -c 'import ensurepip' 2>/dev/null || for try in $(seq 30); do
    sudo apt-get update -q && sudo DEBIAN_FRONTEND=noninteractive apt-get install -qy python3-venv && break;
    sleep 10; done
  - test -x ~/venv/bin/pip || python3 -m venv ~/venv
  # Add the packages that your own functions import to this line, with their versions.
  - cd ~/ccpso && ~/venv/bin/pip install --quiet --constraint constraints.txt '.[aws,cec,coco]'
  - >-
    grep -q venv/bin ~/.bashrc ||
    echo 'export PATH="$HOME/venv/bin:$PATH" RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=off' >> ~/.bashrc

head_setup_commands:
  - &pin_image python -m runner.worker_image ~/ray_bootstrap_config.yaml
worker_setup_commands: []

head_start_ray_commands:
  - *pin_image # Again, because `ray up --restart-only` skips the setup.
  - python -m runner.sites.aws.head.watchdog
  - ray stop
  # One worker a request: if EC2 grants only part of a request, Ray waits ten minutes for the rest.
  - >-
    ulimit -n 65536; AUTOSCALER_MAX_LAUNCH_BATCH=1 ray start --head --port=6379 --object-manager-port=8076
    --autoscaling-config=~/ray_bootstrap_config.yaml --include-dashboard=false --disable-usage-stats

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --object-manager-port=8076 --disable-usage-stats
