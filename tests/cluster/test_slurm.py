"""Real Slurm on two nodes. Their GPUs are empty device files: the work is done on CPUs."""

import json
import re

import pytest

CONFIG = """
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket=/run/munge.socket,cred_expire=5
StateSaveLocation=/run/slurm-state
SlurmdSpoolDir=/run/slurm-%n
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd-%n.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
GresTypes=gpu
NodeName=node[1-2] CPUs=32 Gres=gpu:8
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""
CONTROLLER = """
set -e
for gpu in 0 1 2 3 4 5 6 7; do mknod /run/gpu$gpu c 1 3; done
mungekey --create --keyfile /run/munge.key
munged --force --socket /run/munge.socket --key-file /run/munge.key --pid-file /run/munge.pid \
  --log-file /run/munge.log --seed-file /run/munge.seed
exec slurmctld -D
"""
# Joins the run as `train` does, and says which GPUs JAX has been told to take.
PROBE = """
import json, os, pathlib, jax
from jaxbeat.train import distributed
with distributed.joined(pathlib.Path("runs/big")):
    visible = os.environ["CUDA_VISIBLE_DEVICES"].split(",")
    chosen = jax.config.values["jax_cuda_visible_devices"]
    taken = visible if chosen == "all" else [visible[int(i)] for i in chosen.split(",")]
    print("takes", json.dumps([f"{os.uname().nodename}:{gpu}" for gpu in taken]))
"""
# The script asks for a larger cluster than this one; sbatch's own flags take precedence.
SUBMIT = "sbatch --parsable --nodes=2 --ntasks-per-node=1 --output=job.log train.sbatch"


@pytest.fixture(scope="module")
def slurm(machines):
    machines.write({"slurm.conf": CONFIG, "gres.conf": "Name=gpu File=/run/gpu[0-7]\n"})
    daemons = [machines.start(CONTROLLER)]
    machines.wait_until(lambda: "Running as primary" in daemons[0].log.read_text(), *daemons)
    daemons += [machines.start("exec slurmd -D", on=node) for node in ("node1", "node2")]
    machines.wait_until(
        lambda: machines.run("sleep 1; sinfo -h -o '%D %t'") == "2 idle\n", *daemons
    )
    yield
    machines.run("scontrol shutdown")


def test_a_job_at_its_time_limit_requeues_and_changes_no_bit(slurm, undisturbed, hosts):
    hosts.write({"train.sbatch": hosts.documented("#SBATCH"), "job.log": ""})
    log = hosts.folder / "job.log"
    job = hosts.run(SUBMIT).strip()

    def has_ended():
        return not hosts.run(f"sleep 2; squeue -h -j {job}")

    hosts.wait_until(lambda: hosts.has_saved() or "jaxbeat:" in log.read_text())
    # Slurm looks at its limits twice a minute. The tasks are held until its warning wakes them.
    hosts.run(f"scancel --signal=STOP {job}.0; scontrol update JobId={job} TimeLimit=5")
    hosts.wait_until(lambda: "CANCELLED" in log.read_text())
    hosts.run(f"scontrol update JobId={job} TimeLimit=60")
    hosts.wait_until(has_ended)

    messages = log.read_text()
    saved = re.search(r"saved at step (\d+)", messages)[1]
    assert f"Resuming from step {saved} " in messages
    assert "processes: 2" in messages
    assert "Traceback" not in messages
    assert re.search("JobState=COMPLETED.*Restarts=1", hosts.run(f"scontrol -o show job {job}"))
    assert hosts.weights() == undisturbed


@pytest.mark.parametrize(
    ("flags", "each"),
    [
        ("--nodes=2 --ntasks-per-node=1 --gpus-per-node=8", 8),
        ("--nodes=1 --ntasks=2 --gpus-per-node=8", 4),
        ("--nodes=1 --ntasks=2 --gpus-per-task=1", 1),
    ],
)
def test_tasks_take_all_of_their_gpus_and_none_of_each_others(slurm, hosts, flags, each):
    hosts.write({"probe.py": PROBE})
    printed = hosts.run(f"srun {flags} python probe.py")
    first, second = (set(json.loads(gpus)) for gpus in re.findall(r"takes (.*)", printed))
    assert (len(first), len(second), first & second) == (each, each, set())
