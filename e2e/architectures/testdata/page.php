<?php
// A page that holds its worker for a Weibull time of shape 2/3: the mean is 16 ms, and CV² is 2.4.
// ?u= gives the quantile, which is otherwise random.
$quantile = (float) ($_GET['u'] ?? random_int(0, 999999) / 1e6);
usleep((int) (12000 * (-log(1 - $quantile)) ** 1.5));
echo "ok\n";
