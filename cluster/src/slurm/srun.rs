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
    // A step would otherwise ask for all of the job's GPUs, though its one node has only some of them.
    "--gres=none",
    // The launcher may itself run in a step, and an earlier attempt's steps may not have ended yet.
    "--overlap",
    // Otherwise output is held back until a line ends.
    "--unbuffered",
    // A job that was submitted with --export=NONE would leave the task without a PATH.
    "--export=ALL",
    "--mpi=none",
];

/// Settings that are meant for the job's other steps, and that srun would take from the environment. Each is
/// the start of a name.
const HIDDEN_PREFIXES: &[&str] = &[
    // These would change or divert the node's input and output.
    "SLURM_LABELIO",
    "SLURM_STDINMODE",
    "SLURM_STDOUTMODE",
    "SLURM_STDERRMODE",
    "SRUN_INPUT",
    "SRUN_OUTPUT",
    "SRUN_ERROR",
    "SLURM_TASK_PROLOG",
    "SLURM_TASK_EPILOG",
    "SLURM_PTY_",
    // These would give it only one task's share, or contradict the flags above.
    "SLURM_CPUS_PER_",
    "SRUN_CPUS_PER_",
    "SLURM_NTASKS",
    "SLURM_NPROCS",
    "SLURM_MEM_PER_",
    "SLURM_EXACT",
    "SLURM_EXCLUSIVE",
    // These would bind it to the cores or the memory of another step's task.
    "SLURM_CPU_BIND",
    "SLURM_MEM_BIND",
    "SLURM_HINT",
    // These would ask for GPUs or other devices.
    "SLURM_GPU",
    "SLURM_GRES",
    "SLURM_TRES_",
    // These would place it on other nodes.
    "SLURM_DISTRIBUTION",
    "SLURM_DIST_PLANESIZE",
    "SLURM_HOSTFILE",
    "SLURM_ARBITRARY_NODELIST",
    // These would have it copy the program, or give up if the step cannot start at once.
    "SLURM_BCAST",
    "SLURM_IMMEDIATE",
];

impl Launch {
    /// `srun`, with a step of one task for each host. One that fails does not end the others.
    pub fn srun() -> Self {
        Self::new(WORDS, HIDDEN_PREFIXES)
    }
}
