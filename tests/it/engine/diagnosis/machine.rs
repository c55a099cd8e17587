//! What a server's exporter settles, and what it leaves alone.

use enma::base::time::Span;
use enma::engine::diagnosis::{Confidence, Explanation, Machine, State};

use super::model::{Health, Model, Page, address, page};
use super::{SEEDS, shop};

fn at_ease() -> Machine {
    Machine {
        cores: 4,
        cpu_busy: Some(0.1),
        memory_available: Some(0.6),
        cpu_pressure: Some(0.01),
        ..Machine::default()
    }
}

fn out_of_cpu() -> Machine {
    Machine { cpu_busy: Some(0.99), cpu_pressure: Some(0.8), ..at_ease() }
}

/// Runs the model with a reading every two seconds, each of the two seconds before it.
fn run(model: &mut Model, seconds: u32, machine: Machine) -> &mut Model {
    for _ in 0..seconds / 2 {
        model.run(2.0);
        // No two real readings are just as far apart.
        let span = Span::seconds(2) + Span::micros(model.seconds() as i64);
        model.engine.set_machines([(address(), Machine { span, ..machine })].into());
    }
    model
}

fn with_a_past(seed: u64, workers: usize, pages: &[Page]) -> Model {
    let mut model = Model::new(seed, workers, pages);
    run(&mut model, 60, at_ease());
    model
}

#[track_caller]
fn assert_says(explanation: &Explanation, evidence: &str, advice: &str) {
    assert!(explanation.evidence.iter().any(|said| said.to_string().contains(evidence)), "{explanation:?}");
    assert!(explanation.advice.iter().any(|said| said.to_string().contains(advice)), "{explanation:?}");
}

#[test]
fn a_queue_in_order_is_put_down_to_the_resource_that_ran_out() {
    let cases = [
        (out_of_cpu(), "out of CPU: 4 cores 99% busy", "uses the CPU"),
        (Machine { cpu_stolen: Some(0.5), ..out_of_cpu() }, "50% of CPU taken", "CPU credits"),
        (Machine { memory_pressure: Some(0.4), ..out_of_cpu() }, "out of memory", "add memory"),
        (Machine { disk_pressure: Some(0.6), ..at_ease() }, "for the disk 60% of the time", "iotop"),
    ];
    for (machine, evidence, advice) in cases {
        let mut model = with_a_past(1, 8, &shop());
        model.scale_load(8.0);
        let verdict = run(&mut model, 12, machine).verdict();
        assert_eq!((verdict.state, verdict.explanation.alternative), (State::SystemShortage, None));
        assert_says(&verdict.explanation, evidence, advice);

        // The machine is at ease while the queue drains, which does not rename the incident.
        model.scale_load(1.0 / 8.0);
        assert!(run(&mut model, 30, at_ease()).story().ends_with(&[State::SystemShortage, State::Running]));
    }
}

#[test]
fn an_idle_machine_rules_out_one_thread_short_of_cpu() {
    let explanation = |machine| {
        let mut model = with_a_past(1, 1, &[page("/", 5.0, 0.05)]);
        model.scale_load(6.0);
        assert_eq!(run(&mut model, 12, machine).verdict().state, State::ProcessShortage);
        model.verdict().explanation.clone()
    };
    let (idle, one_core_busy) =
        (explanation(at_ease()), explanation(Machine { cpu_busy: Some(0.27), ..at_ease() }));
    assert_eq!((idle.confidence, idle.alternative, idle.advice.len()), (Confidence::High, None, 1));
    assert_says(&idle, "The machine has room: 4 cores 10% busy, 60% of memory available.", "workers");
    assert_says(&one_core_busy, "27% busy", "If one core is at 100%");
    assert_eq!(one_core_busy.confidence, Confidence::Medium);
}

#[test]
fn slower_pages_are_a_shortage_only_on_a_machine_that_has_run_out() {
    for seed in SEEDS {
        let story = |slowdown: f64, before: Machine, after: Machine| {
            let mut model = Model::new(seed, 5000, &[page("/", 20.0, 0.1)]);
            run(&mut model, 60, before).pages[0].seconds *= slowdown;
            run(&mut model, 30, after).story()
        };
        assert_eq!(story(6.0, at_ease(), out_of_cpu()).last(), Some(&State::SystemShortage));
        assert_eq!(story(6.0, out_of_cpu(), out_of_cpu()), [], "it was always that busy");
        assert_eq!(story(12.0, at_ease(), at_ease()), [], "the wire alone would blame the machine");
    }
}

#[test]
fn a_slower_release_is_no_shortage_once_the_load_of_its_start_has_passed() {
    for (seed, slowdown) in SEEDS.zip([6.0, 12.0, 20.0]) {
        let mut model = with_a_past(seed, 5000, &[page("/", 20.0, 0.1)]);
        model.pages[0].seconds *= slowdown;
        run(&mut model, 12, out_of_cpu());
        run(&mut model, 10, Machine { cpu_busy: Some(0.8), ..at_ease() });
        assert_eq!(model.story(), [State::SystemShortage], "it is not yet at ease");
        assert_eq!(run(&mut model, 20, at_ease()).story(), [State::SystemShortage, State::Running]);
    }
}

#[test]
fn a_busy_machine_that_slows_nobody_is_no_fault() {
    let strained = Machine { memory_pressure: Some(0.5), conntrack_used: Some(1.0), ..out_of_cpu() };
    let mut model = with_a_past(1, 8, &shop());
    assert_eq!(run(&mut model, 60, strained).story(), []);
    assert_eq!(*model.verdict().explanation, Explanation::default());
}

#[test]
fn an_exporter_that_goes_down_leaves_the_wires_verdict() {
    let verdict = |has_exporter: bool| {
        let mut model = Model::new(1, 8, &shop());
        if has_exporter {
            run(run(&mut model, 50, at_ease()), 10, out_of_cpu()).engine.set_machines(Default::default());
        } else {
            model.run(60.0);
        }
        model.scale_load(8.0);
        (model.run(10.0).verdict().clone(), model.states)
    };
    assert_eq!(verdict(true), verdict(false));
    assert_eq!(verdict(true).0.state, State::ProcessShortage);
}

#[test]
fn a_full_table_of_the_kernel_is_named_for_a_socket_shortage() {
    let cases = [
        (
            Machine { conntrack_used: Some(1.0), ..at_ease() },
            "tracked connections is 100% full",
            "nf_conntrack_max, or",
        ),
        (Machine { files_used: Some(0.98), ..at_ease() }, "open files is 98% full", "fs.file-max"),
        (
            Machine { listen_overflows: Some(31), ..at_ease() },
            "31 listen overflows in 2.0 s",
            "limit on connections",
        ),
    ];
    for (machine, evidence, advice) in cases {
        let mut model = with_a_past(1, 5000, &shop());
        model.max_connections = 10;
        model.scale_load(10.0);
        assert_eq!(run(&mut model, 10, machine).verdict().state, State::SocketShortage);
        assert_says(&model.verdict().explanation, evidence, advice);
    }
}

#[test]
fn a_kill_for_want_of_memory_is_told_of_a_stopped_server() {
    let mut model = with_a_past(1, 8, &shop());
    model.health = Health::Refusing;
    run(run(&mut model, 2, Machine { out_of_memory_kills: Some(1), ..at_ease() }), 6, at_ease());
    assert_says(&model.verdict().explanation, "ended a process for want of memory", "add memory");
}
