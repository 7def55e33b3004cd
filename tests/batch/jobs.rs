//! The library's `Job`.

use padded_cell::{
    Engine, Error, Grade, Hooks, Job, JobResult, Limit, OpenRequest, Opened, Pool, Refusal, Status,
};
use serde_json::{Value, json};

use crate::common::{on_both_engines, policy, text};

on_both_engines!(
    a_job_gets_its_input_and_files_in_a_fresh_cell,
    cases_get_verdicts,
    an_unproven_test_earns_no_point,
    tests_get_the_solutions_hooks_and_limits
);

fn pool(engine: Engine) -> Pool {
    Pool::with_size(policy(engine, ""), 1, 4).unwrap()
}

fn run(pool: &Pool, job: Value) -> Result<JobResult, Error> {
    Job::from_json(job.to_string())?.run(pool)
}

fn a_job_gets_its_input_and_files_in_a_fresh_cell(engine: Engine) {
    let pool = pool(engine);
    let code =
        "mark = open('out', 'wb')\nmark.write(b'\\xff' + open('d/a', 'rb').read())\nmark.close()\ninput()";
    let first = run(&pool, json!({"id": 7, "code": code, "stdin": "é\n", "files": {"d/a": "x"}})).unwrap();
    let first = serde_json::to_value(first).unwrap();
    assert_eq!((&first["id"], &first["status"], &first["value"]), (&json!(7), &json!("ok"), &json!("é")));
    assert_eq!(first["files"], json!([{"path": "out", "size": 2, "content": "/3g="}]));
    assert!(first.get("verdict").is_none() && first.get("cases").is_none());

    let code = "import os, sys\nprint(list(open('out', 'rb').read()), os.path.exists('d'), 'mark' in dir(), sys.stdin.read())";
    let second = run(&pool, json!({"code": code, "files": first["files"]})).unwrap();
    assert_eq!(text(&second.outcome.stdout), "[255, 120] False False \n");
}

fn cases_get_verdicts(engine: Engine) {
    let case = |code: &str| json!({"stdin": code, "expected": "a\r\n b\n"});
    let cases = [
        ("print('a  \\n b\\n\\n')", Grade::Passed),
        ("print('a\\nb')", Grade::WrongOutput),
        ("print('a\\n\\n b')", Grade::WrongOutput),
        ("raise SystemExit(0)", Grade::WrongOutput),
        ("print('a\\n b'); 1 / 0", Grade::Error),
        ("print('a\\n b'); print('x' * 9000)", Grade::Limit),
        ("import os; os.abort()", Grade::Crashed),
        ("print('a\\n b', end='')", Grade::Passed),
    ];
    let job = json!({"code": "exec(input())", "limits": {"output": 4096}, "cases": cases.map(|c| case(c.0))});
    let result = run(&pool(engine), job).unwrap();
    assert_eq!(result.cases.iter().map(|case| case.verdict).collect::<Vec<_>>(), cases.map(|case| case.1));
    assert_eq!((result.verdict, text(&result.outcome.stdout)), (Some(Grade::WrongOutput), "a\nb\n"));
    assert!(result.cases[4].error.as_ref().unwrap().starts_with("ZeroDivisionError"));
    assert_eq!((result.cases[5].limit, result.cases[5].stdout.len()), (Some(Limit::Output), 1024));
    let wall: f64 = result.cases.iter().map(|case| case.usage.wall_ms).sum();
    assert!((result.outcome.usage.wall_ms - wall).abs() < 0.01);
}

#[test]
fn cases_share_nothing_but_the_jobs_own_input() {
    let code = "print(open('f').read(), input())\nopen('f', 'w').write('changed')";
    let cases = json!([{"expected": "given job"}, {"stdin": "own", "expected": "given own"}]);
    let job = json!({"code": code, "stdin": "job", "files": {"f": "given"}, "cases": cases});
    assert_eq!(run(&pool(Engine::CPython), job).unwrap().verdict, Some(Grade::Passed));
}

#[test]
fn the_expected_output_is_nowhere_in_a_cells_memory() {
    // The input is found, which shows that the search works.
    let code = include_str!("search_memory.py");
    let job = json!({"code": code, "cases": [{"stdin": "given-5e1f0c", "expected": "wanted-5e1f0c"}]});
    let (pool, job) = (pool(Engine::CPython), Job::from_json(job.to_string()).unwrap());
    let result = job.run(&pool).unwrap();
    assert_eq!(text(&result.outcome.stdout), "given-\n", "{:?}", result.outcome.error);
}

#[test]
fn a_job_can_only_lower_limits_and_write_in_tmp() {
    let pool = pool(Engine::CPython);
    let lowered = run(&pool, json!({"code": "while True: pass", "limits": {"cpu": "50ms"}})).unwrap().outcome;
    assert_eq!((lowered.status, lowered.limit), (Status::Limit, Some(Limit::Cpu)));
    for (mut job, wanted) in [
        (json!({"limits": {"cpu": "11s"}}), "limits.cpu: cannot be raised above 10s"),
        (json!({"limits": {"cpus": 1}}), "limits.cpus"),
        (json!({"files": {"../x": ""}}), "files: cannot write \"../x\""),
        (json!({"files": {"a": "", "a/b": ""}}), "files: cannot write \"a/b\""),
        (json!({"files": {"a": "12345"}, "limits": {"disk": 4}}), "`disk` limit"),
    ] {
        (job["code"], job["id"]) = ("1".into(), "j".into());
        let Err(Error::Job(error)) = run(&pool, job) else { panic!("{wanted}") };
        assert!(error.to_string().contains(wanted), "{error}");
        assert_eq!(error.id(), "j");
    }
}

#[test]
fn the_caller_can_stop_a_job_through_its_cells() {
    let pool = pool(Engine::CPython);
    let job = Job::from_json(r#"{"code": "print(1, flush=True)\nwhile True: pass"}"#).unwrap();
    let stopped = job.run_with(|| {
        let mut cell = pool.cell()?;
        let stopper = cell.stopper();
        cell.on_output(move |_, _| stopper.kill());
        Ok(cell)
    });
    assert!(matches!(stopped, Err(Error::Stopped)), "{stopped:?}");
}

#[test]
fn an_error_names_its_field() {
    let deep = format!(r#"{{"code": "", "limits": {{"cpu": {}{}}}}}"#, "[".repeat(999), "]".repeat(999));
    let many = json!({"code": "", "cases": vec![json!({"expected": ""}); 10_001]}).to_string();
    for (json, wanted) in [
        (r#"{"code": "1""#, "not valid JSON: EOF while parsing an object at column 12"),
        (r#"["1"]"#, "expected a job as an object, found a list"),
        (r#"{"code": null}"#, "code: is missing"),
        (r#"{"code": 1}"#, "code: expected a string, found 1"),
        (r#"{"code": "\ud800"}"#, "code: holds a lone surrogate"),
        (
            r#"{"code": "", "std\nin": ""}"#,
            "std\\nin: unknown field; use id, code, stdin, args, files, limits, cases, compare, tests, together, stop_at_failure",
        ),
        (r#"{"id": 1.5}"#, "id: expected a string or a 64-bit integer, found 1.5"),
        (r#"{"code": "", "limits": 3}"#, "limits: expected an object, found 3"),
        (&deep, "limits: recursion limit exceeded"),
        (r#"{"code": "", "files": {"a": []}}"#, "files[\"a\"]: expected a string, found a list"),
        (r#"{"code": "", "files": [{"path": "a"}]}"#, "files[0]: needs one of `text` and `content`"),
        (
            r#"{"code": "", "files": [{"path": "a", "content": "!"}]}"#,
            "files[0].content: not base64; plain text goes in `text`",
        ),
        (r#"{"code": "", "cases": []}"#, "cases: is empty, so any code would pass"),
        (r#"{"code": "", "cases": [{"expected": ""}, {"stdin": ""}]}"#, "cases[1].expected: is missing"),
        (&many, "cases: has more than 10000 entries"),
    ] {
        assert_eq!(Job::from_json(json).unwrap_err().to_string(), wanted);
    }
}

fn tests_get_the_solutions_hooks_and_limits(engine: Engine) {
    struct Greets;
    impl Hooks for Greets {
        fn r_open(&self, request: &OpenRequest<'_>) -> Result<Opened, Refusal> {
            if request.path().ends_with("greeting") {
                Ok(Opened::bytes("hello"))
            } else {
                request.by_policy()
            }
        }
    }
    let tests = "import solution
assert open('greeting').read() == solution.text == 'hello'
def test_talks(): print('x' * 2000)";
    let job = Job::from_json(json!({"code": "text = open('greeting').read()", "tests": tests}).to_string());
    let pool = pool(engine);
    let result = job.unwrap().run_with(|| {
        let mut cell = pool.cell()?;
        let mut limits = cell.limits();
        limits.output = 1000;
        cell.lower_limits(limits).and_then(|()| cell.set_hooks(Greets)).map(|()| cell)
    });
    let tests = &serde_json::to_value(result.unwrap()).unwrap()["tests"];
    assert_eq!((&tests[0]["verdict"], &tests[1]["limit"]), (&json!("passed"), &json!("output")), "{tests}");
}

fn an_unproven_test_earns_no_point(engine: Engine) {
    let tests = "import solution\nassert solution.A\ndef test_it():\n    assert type(solution.A) is type";
    let mut job =
        json!({"code": "class A: pass", "tests": tests, "cases": [{"expected": "", "points": 0.5}]});
    let pool = pool(engine);
    let marks = |result: JobResult| (result.verdict, result.score, result.max_score);
    assert_eq!(marks(run(&pool, job.clone()).unwrap()), (Some(Grade::Unproven), Some(1.5), Some(2.5)));
    job["together"] = true.into();
    assert_eq!(marks(run(&pool, job).unwrap()), (Some(Grade::Passed), Some(2.5), Some(2.5)));
}
