# The mean wait in a queue with Poisson arrivals and one server, by Lindley's recursion.
# Service takes 1 on average, and exactly 1 if `fixed` is set.
BEGIN {
    while ((getline < "case.in") > 0) given[$1] = $2
    srand(given["seed"])
    print "customers,wait" > "history.csv"
    for (served = 1; served <= given["customers"]; served++) {
        wait += (fixed ? 1 : exponential()) - exponential() / given["load"]
        if (wait < 0) wait = 0
        total += wait
        if (served % (given["customers"] / 10) == 0) {
            print "Mean wait = " total / served " after " served " customers"
            print served "," total / served > "history.csv"
        }
    }
    exit 3
}

# Some awks can return 1.
function exponential(    uniform) {
    do uniform = rand(); while (uniform == 1)
    return -log(1 - uniform)
}
