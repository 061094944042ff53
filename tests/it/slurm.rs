//! `--slurm`, under a real Slurm whose three nodes are network namespaces.

use std::process::Child;

use crate::harness::{Dir, Ended, each, feed, finish, keyed, signal, table, wait_until};
use crate::network::{Network, hide_binary};
use crate::oracle::{self, assert_same};

const MIB: u64 = 1 << 20;

/// The nodes' names do not resolve, and the last has fewer cores. Nothing here uses the machine's cgroups.
const CONFIGURATION: &str = "
ClusterName=test
SlurmctldHost=hub(10.77.0.100)
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool-%n
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd-%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,bf_interval=1
GresTypes=gpu
SlurmdParameters=config_overrides
MessageTimeout=60
ReturnToService=2
NodeName=n[08-09] NodeAddr=10.77.0.[10-11] CPUs=4 RealMemory=2000 Gres=gpu:1
NodeName=n10 NodeAddr=10.77.0.12 CPUs=2 RealMemory=2000
PartitionName=all Nodes=ALL Default=YES
";
const NODES: [&str; 3] = ["n08", "n09", "n10"];

const JOIN: &str = "spilljoin join --on k --how full --slurm --node-timeout 30 --report report.json";

fn inputs() -> (String, String) {
    (keyed("k,a", 30_000, 100, |row| row), keyed("k,b", 30_000, 100, |row| row + 10_000))
}

struct Slurm(Network);

impl Slurm {
    /// Only the first node has the binary, as it runs the batch scripts.
    fn start() -> Self {
        let (left, right) = inputs();
        let mut network = Network::new(Dir::with(left, right));
        let files = format!(
            "mkdir state spool-n{{08..10}}; mungekey --keyfile munge.key; cat > slurm.conf <<END{CONFIGURATION}END"
        );
        network.dir.run(&format!("set -e; {files}")).ok();
        // Left to itself, slurmd looks for mounted cgroups even if it will not use them.
        network.dir.write("cgroup.conf", "CgroupPlugin=cgroup/v1\n");
        // Any device will do for a GPU.
        network.dir.write("gres.conf", "NodeName=n[08-09] Name=gpu File=/dev/null\n");
        let own_files =
            "--key-file munge.key --socket $PWD/munge.socket --pid-file munge.pid --seed-file munge.seed";
        network.serve("hub", &format!("exec munged --foreground --force {own_files}"));
        wait_until("munged listens", || network.dir.path("munge.socket").exists());
        let daemon = |name| format!("hostname {name}; export SLURM_CONF=$PWD/slurm.conf; exec");
        network.serve("hub", &format!("{} slurmctld -D", daemon("hub")));
        for (host, name) in NODES.into_iter().enumerate() {
            let hide = if host == 0 { "true".into() } else { hide_binary() };
            network.serve(host, &format!("{hide}; {} slurmd -D -N {name}", daemon(name)));
        }
        let slurm = Self(network);
        wait_until("the nodes are idle", || {
            slurm.run("sinfo --noheader --format '%D %t'").stdout == b"3 idle\n"
        });
        slurm
    }

    /// Starts a command on the login host.
    fn spawn(&self, command: &str) -> Child {
        let line = format!("SLURM_CONF=$PWD/slurm.conf exec ip netns exec {}hub {command}", self.0.prefix);
        self.0.dir.shell(&line).spawn().unwrap()
    }

    fn run(&self, command: &str) -> Ended {
        finish(self.spawn(command))
    }

    /// Each process's host and cap in the last report.
    fn caps(&self) -> Vec<(String, u64)> {
        let report = self.0.dir.report();
        let processes = report["processes"].as_array().unwrap().iter();
        processes
            .map(|each| (each["host"].as_str().unwrap().into(), each["memory_cap"].as_u64().unwrap() / MIB))
            .collect()
    }

    #[track_caller]
    fn assert_ran(&self, caps: &[(&str, u64)], workers_each: usize) {
        assert_eq!(self.caps(), caps.iter().map(|&(host, cap)| (host.into(), cap)).collect::<Vec<_>>());
        assert_eq!(each(&self.0.dir.report(), "process").len(), caps.len() * workers_each);
        wait_until("no node is left", || (0..3).all(|host| self.0.node(host).is_none()));
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", String::from_utf8_lossy(&self.0.dir.run("tail -n 60 servers.log").stdout));
        }
    }
}

#[test]
fn outside_an_allocation_the_error_says_what_to_do() {
    let dir = Dir::with("k\n1\n", "k\n1\n");
    let ended = dir.run("env -u SLURM_JOB_NODELIST spilljoin join l.csv r.csv --on k --slurm");
    assert_eq!(ended.code, Some(2));
    assert!(ended.stderr.contains("salloc") && ended.stderr.contains("sbatch"), "{}", ended.stderr);
}

#[test]
fn the_nodes_names_are_used_if_scontrol_does_not_answer() {
    let dir = Dir::with("k,a\n1,p\n2,q\n", "k,b\n1,x\n");
    dir.write("bin/scontrol", "#!/bin/sh\nexec sleep 600\n").run("chmod +x bin/*").ok();
    let allocation =
        "SLURM_JOB_NODELIST='127.0.0.[1-2]' SLURM_JOB_CPUS_PER_NODE='1(x2)' SLURM_MEM_PER_NODE=200";
    let flags = "--on k --slurm --launch env --node-timeout 4 --report report.json";
    dir.run(&format!("PATH=$PWD/bin:$PATH {allocation} spilljoin join l.csv r.csv {flags}"))
        .gives("k,a,b\n1,p,x\n");
    let report = dir.report();
    assert_eq!(each(&report, "process"), [0, 1]);
    assert_eq!(report["processes"][1]["host"], "127.0.0.2");
    assert_eq!(report["processes"][1]["memory_cap"], 180 * MIB);
}

/// Joins in an allocation with these variables. srun is a script that keeps its words and its variables in `steps`.
fn join_with_stand_in(variables: &str) -> (Dir, Ended) {
    let dir = Dir::with("k,a\n1,p\n2,q\n", "k,b\n1,x\n");
    let srun = "#!/bin/bash\n{ echo \"$*\"; env | grep ^SLURM_; } >>steps\nwhile [[ $1 = --* ]]; do shift; done\nexec \"$@\"\n";
    dir.write("bin/srun", srun).write("bin/scontrol", "#!/bin/sh\n").run("chmod +x bin/*").ok();
    let flags = "--on k --slurm --report report.json";
    let ended = dir
        .run(&format!("PATH=$PWD/bin:$PATH SLURM_JOB_ID=7 {variables} spilljoin join l.csv r.csv {flags}"));
    (dir, ended)
}

const TWO_NODES: &str = "SLURM_JOB_NODELIST='127.0.0.[1-2]' SLURM_JOB_CPUS_PER_NODE='1(x2)'";

#[test]
fn a_step_asks_for_no_gpus_and_inherits_nothing_that_is_meant_for_other_steps() {
    let inherited = "SLURM_GPUS=4 SLURM_GPUS_PER_TASK=1 SLURM_GPU_BIND=closest SLURM_GRES=gpu:2 SLURM_CPUS_PER_GPU=2 \
        SLURM_NTASKS_PER_GPU=1 SLURM_MEM_PER_GPU=500 SLURM_TRES_PER_TASK=gres/gpu=1 SLURM_CPU_BIND_LIST=0x1";
    let (dir, ended) = join_with_stand_in(&format!("{TWO_NODES} {inherited}"));
    ended.gives("k,a,b\n1,p,x\n");
    let steps = String::from_utf8(dir.read("steps")).unwrap();
    assert_eq!((steps.matches(" --gres=none ").count(), steps.matches("SLURM_JOB_ID=7").count()), (2, 2));
    assert!(inherited.split_whitespace().all(|variable| !steps.contains(variable)), "{steps}");
}

#[test]
fn a_heterogeneous_job_uses_its_first_component() {
    let components = "SLURM_JOB_NODELIST_HET_GROUP_0='127.0.0.[1-2]' SLURM_JOB_CPUS_PER_NODE_HET_GROUP_0='1(x2)' \
        SLURM_MEM_PER_NODE_HET_GROUP_0=200 SLURM_JOB_NODELIST_HET_GROUP_1=127.0.0.3 SLURM_JOB_CPUS_PER_NODE_HET_GROUP_1=1";
    for of_all_components in ["", "SLURM_JOB_NODELIST='127.0.0.[1-3]'"] {
        let (dir, ended) = join_with_stand_in(&format!("{components} {of_all_components}"));
        ended.gives("k,a,b\n1,p,x\n");
        let report = dir.report();
        assert_eq!(each(&report, "process"), [0, 1]);
        assert_eq!(report["processes"][1]["memory_cap"], 180 * MIB);
    }
}

#[test]
fn of_a_steps_tasks_only_an_interactive_shell_may_launch() {
    let in_step =
        |variables| join_with_stand_in(&format!("{TWO_NODES} SLURM_STEP_NUM_TASKS=2 {variables}")).1;
    in_step("SLURM_PROCID=0 SLURM_PTY_PORT=1").gives("k,a,b\n1,p,x\n");
    for variables in ["SLURM_PROCID=0", "SLURM_PROCID=1 SLURM_PTY_PORT=1"] {
        let ended = in_step(variables);
        assert!(ended.code == Some(2) && ended.stderr.contains("without srun"), "{}", ended.stderr);
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables, slurmctld, slurmd, slurm-client and munge"]
fn jobs_run_from_salloc_and_sbatch_with_what_they_are_granted() {
    let (slurm, (left, right)) = (Slurm::start(), inputs());
    let (dir, expected) = (&slurm.0.dir, oracle::join(&left, &right, 1, "full", false));
    let two_if_there_are = std::thread::available_parallelism().unwrap().get().min(2);

    // The binary and a compressed pipe go through srun one way, and Parquet the other.
    let mut child = slurm.spawn(&format!(
        "env SLURM_LABELIO=1 salloc --quiet --nodes 3 --mem 300 {JOIN} - r.csv -o out.parquet < <(gzip < l.csv)"
    ));
    drop(child.stdin.take());
    let notes = finish(child).ok().stderr;
    assert!(notes.contains("note: sent spilljoin") && !notes.contains("n08"), "{notes}");
    assert_same(&dir.parquet_table("out.parquet"), &expected, "salloc");
    slurm.assert_ran(&[("n08", 270), ("n09", 270), ("n10", 270)], 1);

    // The launcher is on the first node, which leaves it room. The others have the binary by now.
    let whole_nodes = "--nodes 3 --exclusive --mem-per-cpu 100";
    dir.write("job", format!("#!/bin/sh\n{JOIN} l.csv r.csv -o out/\n"));
    slurm.run(&format!("sbatch --wait {whole_nodes} --output job.log job || (cat job.log >&2; false)")).ok();
    assert_eq!(dir.read("job.log"), b"");
    let parts = dir.write("none.csv", "k\n").join("out none.csv --on k --how anti").table();
    assert_same(&parts, &expected, "sbatch");
    slurm.assert_ran(&[("n08", 260), ("n09", 360), ("n10", 180)], two_if_there_are);

    // Flags win over the grant, and several tasks on a node still make one process.
    let tasks = "--nodes 2 --ntasks-per-node 2 --cpus-per-task 2 --mem 0";
    let found = slurm.run(&format!("salloc --quiet {tasks} {JOIN} l.csv r.csv --memory 200MiB --workers 3"));
    assert_same(&found.table(), &expected, "flags");
    slurm.assert_ran(&[("n08", 200), ("n09", 200)], 3);

    // The GPUs are spread over the nodes, and only the first component is used.
    for allocation in
        ["--nodes 2 --gpus 2 --mem-per-cpu 300", "--nodelist 'n[08-09]' --mem 300 : --nodes 1 --mem 100"]
    {
        let found = slurm.run(&format!("salloc --quiet {allocation} {JOIN} l.csv r.csv --workers 1"));
        assert_same(&found.table(), &expected, allocation);
        slurm.assert_ran(&[("n08", 270), ("n09", 270)], 1);
    }

    // Only the first of the two shells has the terminal, and so reads the command.
    dir.write("typed", format!("{JOIN} l.csv r.csv --workers 1 -o typed.csv; exit\n"));
    slurm
        .run(
            "script --quiet --return --command 'srun --nodes 2 --gpus 2 --mem 300 --pty sh' /dev/null <typed",
        )
        .ok();
    assert_same(&table(&String::from_utf8(dir.read("typed.csv")).unwrap()), &expected, "pty");
    slurm.assert_ran(&[("n08", 182), ("n09", 270)], 1);

    // The job waits for more of its input, so a node is killed while it is under way.
    let mut child = slurm.spawn(&format!("salloc --quiet --nodes 3 --mem 300 {JOIN} - r.csv -o lost.csv"));
    feed(&mut child, &left);
    signal(slurm.0.node(1).unwrap(), "KILL");
    let ended = crate::cluster::finish_with_input_open(child);
    assert!(ended.stderr.starts_with("error: node 1 (n09) ended before the job did"), "{}", ended.stderr);
    wait_until("no node is left", || (0..3).all(|host| slurm.0.node(host).is_none()));

    // A node's link to its peers carries enough for the job to get going, and then nothing.
    let rule = "ip saddr 10.77.0.10-10.77.0.12 quota over 200 kbytes drop";
    let chain = format!("chain input {{ type filter hook input priority 0; {rule}; }}");
    dir.run(&format!("ip netns exec {}1 nft 'table inet test {{ {chain}; }}'", slurm.0.prefix)).ok();
    let join = JOIN.replace("--node-timeout 30", "--node-timeout 6 --retries 1");
    let notes =
        slurm.run(&format!("salloc --quiet --nodes 3 --mem 300 {join} l.csv r.csv -o out.csv")).ok().stderr;
    assert!(notes.starts_with("note: node 1 (n09)") && notes.contains("again without it"), "{notes}");
    assert_same(&table(&String::from_utf8(dir.read("out.csv")).unwrap()), &expected, "retry");
    slurm.assert_ran(&[("n08", 270), ("n10", 270)], 1);
}
