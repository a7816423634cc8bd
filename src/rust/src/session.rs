//! One model on its way through the engine. R resumes it with whatever it last asked for.

use crate::draws::read_draws;
use crate::layout::write_own_grid;
use crate::machine::Machine;
use crate::model::read_model;
use crate::objects::Objects;
use crate::operators::direction;
use crate::output::{Output, record};
use crate::parameters::with_parameter_table;
use crate::stored::write_kernels;
use crate::transforms::transformed;
use crate::view::View;
use extendr_api::Robj;
use ipmrs_core::builder::{Builder, Halt, Inputs, Request};
use ipmrs_core::compile::{Answers, Assumption, Outcome, compile, named_populations};
use ipmrs_core::error::Result;
use ipmrs_core::explain::explain;
use ipmrs_core::graph::Needs;
use ipmrs_core::iterate::{History, Iteration, Progress, Settings};
use ipmrs_core::layout::Layout;
use ipmrs_core::model::Model;
use ipmrs_core::plan::{Method, Plan, describe};
use ipmrs_core::syntax::Expr;
use std::sync::Arc;

pub struct Session {
    pub machine: Machine,
    pub objects: Objects,
    pub model: Model,
    pub layout: Arc<Layout>,
    answers: Answers,
    questions: Vec<Expr>,
    assumptions: Vec<Assumption>,
    builder: Option<Builder>,
    iteration: Option<Iteration>,
    request: Option<Request>,
}

impl Session {
    pub fn open(spec: &Robj, machine: Machine) -> Result<Self> {
        let mut objects = Objects::default();
        objects.keep(spec);
        let model = with_parameter_table(read_model(View::of(spec), &mut objects)?, View::of(spec).get("parameters"));
        let model = transformed(model, View::of(spec), &mut objects)?;
        let layout = Arc::new(Layout::new(&model.outline)?);
        Ok(Self {
            machine,
            objects,
            model,
            layout,
            answers: Answers::default(),
            questions: Vec::new(),
            assumptions: Vec::new(),
            builder: None,
            iteration: None,
            request: None,
        })
    }

    pub fn builder(&mut self) -> &mut Builder {
        self.builder.as_mut().expect("the model is compiled first")
    }

    fn plan(&self) -> &Plan {
        &self.builder.as_ref().expect("the model is compiled first").plan
    }

    /// Takes the first draw of the `environment`, the `answers` to the last questions, each in a
    /// list unless it failed, and the positions of the assumptions that are `masked`.
    pub fn compile(&mut self, root: &Robj) -> Result<Output> {
        self.objects.keep(root);
        let input = View::of(root);
        self.model
            .environment
            .extend(input.get("environment").named_items().map(|(name, value)| (name, self.objects.data(value))));
        for (question, answer) in self.questions.drain(..).zip(input.get("answers").items()) {
            self.answers.values.insert(question, answer.items().next().map(|value| self.objects.data(value)));
        }
        self.answers
            .masked
            .extend(input.get("masked").positions().into_iter().map(|position| self.assumptions[position].clone()));
        match compile(&self.model, &self.layout, &self.answers)? {
            Outcome::Questions(questions) => {
                self.questions = questions;
                Ok(record!(questions = Output::list(self.questions.iter().map(|question| self.objects.to_r(question)))))
            }
            Outcome::Plan(plan, mut assumptions) => {
                assumptions.sort_by_key(|assumption| assumption.scope.map(|scope| scope.0));
                let scope = |group: &[Assumption]| {
                    let names = Output::texts(group.iter().map(|assumption| assumption.name.clone()));
                    record!(scope = group[0].scope.map(|scope| self.objects.object(scope)), names = names)
                };
                let output = record!(
                    assumptions = Output::list(assumptions.chunk_by(|a, b| a.scope == b.scope).map(scope)),
                    is_impure = plan.needs().any(Needs::IMPURE),
                    bytes = plan.bytes,
                    warnings = Output::list(&plan.warnings),
                );
                self.assumptions = assumptions;
                self.builder = Some(Builder::new(Arc::from(plan), self.machine.set));
                Ok(output)
            }
        }
    }

    pub fn explain(&self) -> Output {
        let rows = explain(self.plan());
        record!(
            kernel = Output::texts(rows.iter().map(|row| row.kernel.clone())),
            term = Output::texts(rows.iter().map(|row| row.term.clone())),
            shape = Output::texts(rows.iter().map(|row| row.shape.map_or("unknown", |shape| shape.name()))),
            stage = Output::texts(rows.iter().map(|row| row.stage)),
            engine = Output::texts(rows.iter().map(|row| if row.reasons.is_empty() { "rust" } else { "r" })),
            reason = Output::texts(rows.iter().map(|row| row.reasons.join("; "))),
            points_in_r = rows.iter().map(|row| row.points_in_r as f64).collect::<Vec<_>>(),
        )
    }

    pub fn bindings(&self, kernel: usize) -> Output {
        let code =
            self.plan().kernels[kernel].bindings.iter().map(|(name, expr)| (name.clone(), self.objects.to_r(expr)));
        record!(code = Output::NamedList(code.collect()), grid = write_own_grid(&self.layout, kernel))
    }

    fn take_answer(&mut self, input: View) -> Result<()> {
        match (self.request.take(), input.get("answer").numbers()) {
            (Some(request), Some(values)) => self.builder().supply(&request, &values),
            _ => Ok(()),
        }
    }

    /// A request as R's `answer_call()` takes it.
    pub fn write_request(&self, request: &mut Request) -> Output {
        let call = &self.plan().calls[request.call];
        let (binding, function) = match &call.method {
            Method::Whole(name) => (Some(name), None),
            Method::Rows { function, .. } => (None, Some(self.objects.object(*function))),
        };
        record!(
            kernel = call.kernel + 1,
            term = &call.term,
            place = &*describe(&self.layout.kernels[call.kernel].name, &call.term),
            binding = binding,
            shifts = call.shifts.to_vec(),
            by_row = function,
            populations = (binding.is_some() && !request.seasons_begun.is_empty()).then(|| {
                let named = named_populations(&self.model, &self.layout, &request.seasons_begun);
                Output::NamedList(named.into_iter().map(|(name, counts)| (name, counts.into())).collect())
            }),
            arguments = Output::list(std::mem::take(&mut request.arguments)),
        )
    }

    fn ask(&mut self, mut request: Request) -> Output {
        let output = self.write_request(&mut request);
        self.request = Some(request);
        output
    }

    fn take_warnings(&mut self) -> Output {
        Output::list(&std::mem::take(&mut self.builder().warnings))
    }

    /// Builds every kernel. Those that vary are built for the first step, with its `draws` and `population`.
    pub fn build(&mut self, input: View) -> Result<Output> {
        self.take_answer(input)?;
        let (all, Machine { set, threads }) = ((0..self.layout.kernels.len()).collect::<Vec<_>>(), self.machine);
        let builder = self.builder();
        let (environment, population) = (
            read_draws(input.get("draws"), &builder.plan.slots)?,
            input.get("population").numbers().unwrap_or_default(),
        );
        let inputs = Inputs { environment: &environment, population: &population, ..Inputs::FIRST_STEP };
        match builder.build(&all, inputs, threads) {
            Ok(()) => {
                let kernels: Vec<_> = all.iter().map(|&kernel| builder.kernel(kernel).clone()).collect();
                Ok(record!(kernels = write_kernels(&kernels, set), warnings = self.take_warnings()))
            }
            Err(Halt::Problem(problem)) => Err(*problem),
            Err(Halt::Call(node)) => {
                let request = builder.request(node, 1, std::iter::empty())?;
                Ok(record!(call = self.ask(request)))
            }
        }
    }

    /// For each of some `populations`, the matrices that `advance()` fills in so many `steps`.
    pub fn history(&self, input: View) -> Output {
        let steps = input.get("steps").count();
        let matrix = |rows: usize, cols: usize| {
            Output::WithAttributes(Box::new(Output::Zeros(rows * cols)), vec![("dim", Output::counts([rows, cols]))])
        };
        let states = Output::list(self.layout.states.iter().map(|state| matrix(state.cells, steps + 1)));
        let rates = if input.get("rates_in_a_row").is_true() { matrix(1, steps) } else { Output::Zeros(steps) };
        Output::List(vec![record!(states = states, rates = rates); input.get("populations").count()])
    }

    pub fn start(&mut self, input: View) -> Output {
        let settings = Settings {
            steps: input.get("steps").count(),
            direction: direction(input.get("direction")),
            normalise: input.get("normalise").is_true(),
            rebuilds: self.model.rebuilds,
            keep_kernels: input.get("keep_kernels").is_true(),
            sequence: input.get("sequence").present().map(View::positions),
            has_environment: !self.model.environment.is_empty(),
            threads: self.machine.threads,
        };
        let starts =
            input.get("starts").items().map(|start| start.numbers().unwrap_or_default().into_owned()).collect();
        self.iteration = Some(Iteration::new(self.builder(), settings, starts));
        Output::Null
    }

    /// Takes the `history` to fill, and the `answer` or the `draws` that were asked for.
    pub fn advance(&mut self, input: View) -> Result<Output> {
        self.take_answer(input)?;
        let (Some(builder), Some(iteration)) = (&mut self.builder, &mut self.iteration) else {
            unreachable!("a run is started first")
        };
        if let Some(draws) = input.get("draws").present() {
            iteration.environments.values = read_draws(draws, &builder.plan.slots)?;
            iteration.environments.steps = iteration.step..iteration.step + draws.length();
        }
        // SAFETY: R makes these matrices for this run, and reads them only when it is over.
        let history = |population: View<'_>| unsafe {
            let fill = |matrix: View| View::from_raw(matrix.raw()).numbers_to_fill();
            History {
                states: population.get("states").items().map(fill).collect(),
                rates: fill(population.get("rates")),
            }
        };
        let progress =
            iteration.advance(builder, &mut input.get("history").items().map(history).collect::<Vec<_>>())?;
        let (step, kernels) = (iteration.step, write_kernels(&std::mem::take(&mut iteration.kept), self.machine.set));
        let (status, call) = match progress {
            Progress::Done => ("done", None),
            Progress::Paused => ("paused", None),
            Progress::NeedsEnvironment => ("environment", None),
            Progress::NeedsCall(request) => ("call", Some(self.ask(request))),
        };
        Ok(record!(status = status, step = step, kernels = kernels, call = call, warnings = self.take_warnings()))
    }
}
