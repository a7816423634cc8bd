//! How many bytes Linux will still give this process, from the files in `/proc` and of its control groups.
//! A file that is missing, as all are on other systems, sets no bound.

use std::path::{Path, PathBuf};

/// The names that one version of control groups gives to the same things.
struct CgroupVersion {
    file_system: &'static str,
    /// Version 2 has one hierarchy, which lists no controllers.
    controller: Option<&'static str>,
    limit: &'static str,
    usage: &'static str,
    /// The lines of `memory.stat` that count in the usage, but are given up before a process is killed.
    reclaimable: &'static [&'static str],
}

const CGROUP_VERSIONS: [CgroupVersion; 2] = [
    CgroupVersion {
        file_system: "cgroup",
        controller: Some("memory"),
        limit: "memory.limit_in_bytes",
        usage: "memory.usage_in_bytes",
        reclaimable: &["total_active_file ", "total_inactive_file "],
    },
    CgroupVersion {
        file_system: "cgroup2",
        controller: None,
        limit: "memory.max",
        usage: "memory.current",
        reclaimable: &["active_file ", "inactive_file ", "slab_reclaimable "],
    },
];

/// Version 1 writes "no limit" as a number just under 2^63.
const NO_LIMIT: f64 = 1e18;

/// The files under one root.
pub struct System<'a>(&'a Path);

impl System<'_> {
    pub fn real() -> Self {
        Self(Path::new("/"))
    }

    pub fn free(&self) -> f64 {
        let in_machine = number_after(&self.read("proc/meminfo"), "MemAvailable:").map(|kilobytes| 1024.0 * kilobytes);
        least(in_machine.into_iter().chain([self.free_under_ulimits(), self.free_in_cgroups()]))
    }

    /// `ulimit -v` and `-d` count all that is mapped, whether or not it has been touched.
    pub fn free_under_ulimits(&self) -> f64 {
        let limits = self.read("proc/self/limits");
        let free = |(limit, usage)| {
            Some(number_after(&limits, limit)? - 1024.0 * number_after(&self.read("proc/self/status"), usage)?)
        };
        least([("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(free))
    }

    /// A scheduler limits the whole job, which is an ancestor of the group that holds this process.
    fn free_in_cgroups(&self) -> f64 {
        let (memberships, mounts) = (self.read("proc/self/cgroup"), self.read("proc/self/mountinfo"));
        let free = |version: &CgroupVersion| {
            let own = version.own_group(&memberships)?;
            let (mount, below) = mounts.lines().rev().find_map(|line| version.locate(own, line))?;
            let mount = self.0.join(mount.trim_start_matches('/'));
            Some(least(below.ancestors().filter_map(|group| version.free_in(&mount.join(group)))))
        };
        least(CGROUP_VERSIONS.iter().filter_map(free))
    }

    fn read(&self, path: &str) -> String {
        read(self.0.join(path))
    }
}

impl CgroupVersion {
    /// Each line is `id:controllers:path`.
    fn own_group<'a>(&self, memberships: &'a str) -> Option<&'a Path> {
        memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            lists(controllers, self.controller.unwrap_or("")).then_some(Path::new(path))
        })
    }

    /// The mount point and the path of `group` below it, if this line of `mountinfo` shows the group.
    /// A container may mount only its own part of the hierarchy.
    fn locate<'a>(&self, group: &'a Path, line: &'a str) -> Option<(&'a str, &'a Path)> {
        let (place, source) = line.split_once(" - ")?;
        let (mut place, mut source) = (place.split(' '), source.split(' '));
        let (root, mount, file_system, options) = (place.nth(3)?, place.next()?, source.next()?, source.nth(1)?);
        let is_ours = file_system == self.file_system && self.controller.is_none_or(|name| lists(options, name));
        is_ours.then_some((mount, group.strip_prefix(root).ok()?))
    }

    /// The usage is that of every process in the group and below it.
    fn free_in(&self, group: &Path) -> Option<f64> {
        let number = |file| number_after(&read(group.join(file)), "");
        let limit = number(self.limit).filter(|&limit| limit < NO_LIMIT)?;
        let statistics = read(group.join("memory.stat"));
        let reclaimable: f64 = self.reclaimable.iter().filter_map(|label| number_after(&statistics, label)).sum();
        Some(limit - (number(self.usage).unwrap_or(0.0) - reclaimable).max(0.0))
    }
}

fn read(path: PathBuf) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

/// The number after `label` at the start of a line. There is none for `max` or `unlimited`.
fn number_after(text: &str, label: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok())
}

fn lists(names: &str, name: &str) -> bool {
    names.split(',').any(|listed| listed == name)
}

fn least(bounds: impl Iterator<Item = f64>) -> f64 {
    bounds.fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEMINFO: (&str, &str) = ("proc/meminfo", "MemTotal: 900 kB\nMemAvailable:    100 kB\n");
    const UNIFIED: (&str, &str) = (
        "proc/self/mountinfo",
        "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n",
    );

    /// What is free on a system that has only these files.
    fn free_with(files: &[(&str, &str)]) -> f64 {
        let name = format!("ipmrs-memory-{}-{:?}", std::process::id(), std::thread::current().id());
        let root = std::env::temp_dir().join(name);
        std::fs::create_dir_all(&root).unwrap();
        for (path, text) in files {
            let path = root.join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        let free = System(&root).free();
        std::fs::remove_dir_all(root).unwrap();
        free
    }

    #[test]
    fn without_limits_the_machine_is_the_bound() {
        assert_eq!(free_with(&[]), f64::INFINITY);
        let unlimited = [MEMINFO, UNIFIED, ("proc/self/cgroup", "0::/a\n"), ("sys/fs/cgroup/a/memory.max", "max\n")];
        assert_eq!(free_with(&unlimited), 102_400.0);
    }

    #[test]
    fn soft_ulimits_count_what_is_mapped() {
        let free = |data: &str, space: &str| {
            let limits = format!("Max data size  {data}  unlimited  bytes\nMax address space  {space}  99999  bytes\n");
            free_with(&[MEMINFO, ("proc/self/limits", &limits), ("proc/self/status", "VmSize:\t4 kB\nVmData:\t1 kB\n")])
        };
        assert_eq!(free("unlimited", "5096"), 1000.0);
        assert_eq!(free("1524", "5096"), 500.0);
        assert_eq!(free("unlimited", "unlimited"), 102_400.0);
    }

    #[test]
    fn a_job_shares_its_limit_among_its_steps() {
        let free = |own_limit| {
            free_with(&[
                MEMINFO,
                UNIFIED,
                ("proc/self/cgroup", "0::/slurm/job_7/step_0\n"),
                ("sys/fs/cgroup/slurm/job_7/memory.max", "8000\n"),
                ("sys/fs/cgroup/slurm/job_7/memory.current", "7000\n"),
                (
                    "sys/fs/cgroup/slurm/job_7/memory.stat",
                    "file 3500\nshmem 500\ninactive_file 2000\nactive_file 1000\n",
                ),
                ("sys/fs/cgroup/slurm/job_7/step_0/memory.max", own_limit),
                ("sys/fs/cgroup/slurm/job_7/step_0/memory.current", "100\n"),
                ("sys/fs/cgroup/slurm/job_8/memory.max", "1\n"),
            ])
        };
        assert_eq!(free("max\n"), 4000.0);
        assert_eq!(free("600\n"), 500.0);
    }

    #[test]
    fn version_one_has_a_hierarchy_for_memory() {
        let mounts =
            "31 30 0:27 / /cg/memory rw - cgroup cgroup rw,memory\n32 30 0:28 / /cg/cpu rw - cgroup cgroup rw,cpu\n";
        let files = [
            MEMINFO,
            ("proc/self/mountinfo", mounts),
            ("proc/self/cgroup", "5:cpu:/other\n4:memory:/job_7/task_0\n0::/\n"),
            ("cg/memory/job_7/memory.limit_in_bytes", "8000\n"),
            ("cg/memory/job_7/memory.usage_in_bytes", "7000\n"),
            ("cg/memory/job_7/memory.stat", "inactive_file 1\ntotal_inactive_file 2000\ntotal_active_file 500\n"),
            ("cg/memory/job_7/task_0/memory.limit_in_bytes", "9223372036854771712\n"),
        ];
        assert_eq!(free_with(&files), 3500.0);
    }

    #[test]
    fn a_container_sees_its_group_at_the_mount_point() {
        let free = |membership, root| {
            let mount = format!("30 22 0:26 {root} /sys/fs/cgroup ro - cgroup2 cgroup rw\n");
            free_with(&[
                ("proc/self/mountinfo", &mount),
                ("proc/self/cgroup", membership),
                ("sys/fs/cgroup/memory.max", "8000\n"),
                ("sys/fs/cgroup/memory.current", "1000\n"),
            ])
        };
        assert_eq!(free("0::/\n", "/"), 7000.0);
        assert_eq!(free("0::/docker/abc\n", "/docker/abc"), 7000.0);
    }
}
