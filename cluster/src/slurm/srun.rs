//! The command that starts a node inside an allocation.

use crate::hosts::Launch;

const WORDS: &[&str] = &[
    "srun",
    "--job-name=spilljoin",
    "--nodelist={host}",
    "--nodes=1",
    "--ntasks=1",
    "--ntasks-per-node=1",
    // The one task gets all that the job has on the node, however the job divides that among tasks.
    "--whole",
    "--mem=0",
    "--cpu-bind=none",
    // The launcher may itself run in a step, and an earlier attempt's steps may not have ended yet.
    "--overlap",
    // Otherwise output is held back until a line ends.
    "--unbuffered",
    // A job that was submitted with --export=NONE would leave the task without a PATH.
    "--export=ALL",
    "--mpi=none",
];

/// Settings that are meant for the job's other steps, and that srun would take from the environment.
const HIDDEN_VARIABLES: &[&str] = &[
    // These would change or divert the node's input and output.
    "SLURM_LABELIO",
    "SLURM_STDINMODE",
    "SLURM_STDOUTMODE",
    "SLURM_STDERRMODE",
    "SRUN_INPUT",
    "SRUN_OUTPUT",
    "SRUN_ERROR",
    // These would give it only one task's share.
    "SLURM_CPUS_PER_TASK",
    "SRUN_CPUS_PER_TASK",
    "SLURM_TRES_PER_TASK",
    "SLURM_EXACT",
    "SLURM_EXCLUSIVE",
    // These would place it on other nodes.
    "SLURM_DISTRIBUTION",
    "SLURM_HOSTFILE",
];

impl Launch {
    /// `srun`, with a step of one task for each host. One that fails does not end the others.
    pub fn srun() -> Self {
        Self::new(WORDS, HIDDEN_VARIABLES)
    }
}
