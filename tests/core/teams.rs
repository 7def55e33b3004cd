//! A busy template's further processes.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use padded_cell::{Engine, Policy, Template};

use crate::common::*;

fn parent_of_a_cell(template: &Template) -> i32 {
    let mut cell = template.cell().unwrap();
    passes(&mut cell, "import os; open('mark', 'x').close(); assert os.listdir() == ['mark']");
    let status = std::fs::read_to_string(format!("/proc/{}/status", cell.id())).unwrap();
    status.lines().find_map(|line| line.strip_prefix("PPid:")).unwrap().trim().parse().unwrap()
}

/// Keeps it forking until that many processes have been seen, and then for another second.
fn parents_under_load(template: &Template, wanted: usize) -> HashSet<i32> {
    let (parents, deadline) = (Mutex::new(HashSet::new()), Instant::now() + Duration::from_secs(60));
    let work = || {
        let mut end = deadline;
        while Instant::now() < end {
            (0..10).for_each(|_| drop(template.cell().unwrap()));
            let parent = parent_of_a_cell(template);
            let mut parents = parents.lock().unwrap();
            parents.insert(parent);
            if parents.len() >= wanted {
                end = end.min(Instant::now() + Duration::from_secs(1));
            }
        }
    };
    std::thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(work))));
    parents.into_inner().unwrap()
}

#[test]
fn it_grows_to_its_bound_and_replaces_a_process_that_is_killed() {
    let template = Template::new(policy(Engine::CPython, "templates = 2")).unwrap();
    let parents = parents_under_load(&template, 2);
    assert_eq!(parents.len(), 2);
    let killed = *parents.iter().next().unwrap();
    kill(Pid::from_raw(killed), Signal::SIGKILL).unwrap();
    let later: HashSet<i32> = (0..6).map(|_| parent_of_a_cell(&template)).collect();
    assert_eq!((later.len(), later.contains(&killed), later.intersection(&parents).count()), (2, false, 1));
    drop(template);
    assert!(later.iter().all(|pid| kill(Pid::from_raw(*pid), None).is_err()));
}

#[test]
fn it_stays_one_if_told_to() {
    let template = Template::new(policy(Engine::CPython, "templates = 1")).unwrap();
    assert_eq!(parents_under_load(&template, 1).len(), 1);
}

#[test]
fn a_bad_count_is_refused_with_its_key() {
    for count in ["0", "-1", "1.5", "256", "'many'"] {
        let folder = folder(&[("rexec.toml", &format!("templates = {count}"))]);
        let error = Policy::from_file(folder.path().join("rexec.toml")).unwrap_err().to_string();
        assert!(error.contains(":1: templates: expected a whole number from 1 to 255"), "{error}");
    }
}
