# Guards that scripts written for ipmr give ipmr's numbers.

source("tools/guards/common.R")
skip_without_shared()

quit(status = run_script(shared_file("compat", "run-cases.R"), c("ipmrs", shared_file("compat", "cases"))))
