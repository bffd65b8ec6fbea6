//! Workload specs, and the packets that they stand for.

use std::collections::HashSet;

use emc_traffic::workload::{CORE_SUITE, Workload};

fn workload(spec: &str) -> Workload {
    spec.parse().unwrap()
}

fn packets_per_flow(workload: &Workload) -> Vec<u32> {
    let mut counts = vec![0; workload.flows as usize];
    for flow in workload.sequence() {
        counts[flow as usize] += 1;
    }
    counts
}

#[test]
fn specs_are_completed_and_read_back() {
    for (typed, full) in [
        (
            "small",
            "uniform,flows=1000,masks=5,megaflows=160,packets=262144,seed=1",
        ),
        (
            "single,seed=0",
            "uniform,flows=1,masks=1,megaflows=1,packets=262144,seed=0",
        ),
        (
            "uniform,flows=3,packets=1k",
            "uniform,flows=3,masks=3,megaflows=3,packets=1024,seed=1",
        ),
        (
            "zipf,masks=2",
            "zipf,theta=0.99,flows=100000,masks=2,megaflows=64,packets=1600000,seed=1",
        ),
    ] {
        assert_eq!(workload(typed).to_string(), full);
    }
    for (name, _) in CORE_SUITE {
        assert_eq!(workload(&workload(name).to_string()), workload(name));
    }
}

#[test]
fn errors_name_their_cause() {
    for (spec, cause) in [
        (
            "large",
            "unknown workload \"large\" (there are uniform, zipf, single,",
        ),
        ("uniform,theta=1", "uniform has no key \"theta\""),
        ("zipf,theta=NaN", "theta must be from 0 to 4"),
        (
            "uniform,flows=0",
            "flows must be a whole number from 1 to 16m",
        ),
        (
            "uniform,flows=10,megaflows=11",
            "megaflows must be a whole number from 1 to 10",
        ),
        (
            "uniform,masks=9,megaflows=8",
            "masks must be a whole number from 1 to 8",
        ),
    ] {
        let message = spec.parse::<Workload>().unwrap_err().to_string();
        assert!(message.contains(cause), "{spec} gave {message}");
    }
}

#[test]
fn flows_are_distinct_and_follow_the_seed() {
    let flows = workload("large-20").microflows();
    assert_eq!(flows.iter().collect::<HashSet<_>>().len(), 100_000);
    assert!(flows == workload("large-20").microflows());
    assert!(flows != workload("large-20,seed=2").microflows());
}

#[test]
fn uniform_flows_get_equal_shares_in_random_order() {
    let workload = workload("uniform,flows=1000,packets=5000");
    assert_eq!(packets_per_flow(&workload), [5; 1000]);
    assert!(!workload.sequence().is_sorted());
}

#[test]
fn zipf_shows_even_the_rarest_flow() {
    let counts = packets_per_flow(&workload("zipf-5"));
    assert_eq!(counts.iter().sum::<u32>(), 16_000_000);
    assert_eq!(counts.iter().min(), Some(&1));
    let first_to_tenth = f64::from(counts[0]) / f64::from(counts[9]);
    assert!((first_to_tenth - 10_f64.powf(0.99)).abs() < 0.001);
}

#[test]
fn a_short_trace_reaches_fewer_megaflows() {
    assert_eq!(workload("large-20").shape(), (640, 20));
    assert_eq!(workload("large-20,packets=1").shape(), (1, 1));
}
